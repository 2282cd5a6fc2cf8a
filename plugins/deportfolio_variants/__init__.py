"""The built-in variants, registered as any plugin's are."""

from deportfolio import Variant, hookimpl
from deportfolio_variants.arrde import ARRDE
from deportfolio_variants.cl_srde import CLSRDE
from deportfolio_variants.de import DE
from deportfolio_variants.dish import DISH
from deportfolio_variants.dycors import DYCORS
from deportfolio_variants.ea4eig import EA4eig
from deportfolio_variants.ebowithcmar import EBOwithCMAR
from deportfolio_variants.hses import HSES
from deportfolio_variants.ilshade_rsp import ILSHADERSP
from deportfolio_variants.jade import JADE
from deportfolio_variants.jso import JSO
from deportfolio_variants.l_srtde import LSRTDE
from deportfolio_variants.lshade import LSHADE
from deportfolio_variants.lshade_cnepsin import LSHADECnEpSin
from deportfolio_variants.lshade_rsp import LSHADERSP
from deportfolio_variants.nl_shade_lbc import NLSHADELBC
from deportfolio_variants.nl_shade_rsp import NLSHADERSP
from deportfolio_variants.rasp_shade import RASPSHADE
from deportfolio_variants.rde import RDE
from deportfolio_variants.rdex import RDEx
from deportfolio_variants.rsde import RSDE
from deportfolio_variants.s_lshade_dp import SLSHADEDP
from deportfolio_variants.shade import SHADE
from deportfolio_variants.ude2 import UDE2
from deportfolio_variants.ude3 import UDE3
from deportfolio_variants.unbounded_de import UnboundedDE
from deportfolio_variants.ushade import USHADE


@hookimpl
def deportfolio_variants() -> list[type[Variant]]:
    return [
        DE,
        JADE,
        SHADE,
        LSHADE,
        JSO,
        DISH,
        LSHADERSP,
        ILSHADERSP,
        RASPSHADE,
        LSHADECnEpSin,
        NLSHADERSP,
        NLSHADELBC,
        SLSHADEDP,
        EBOwithCMAR,
        HSES,
        EA4eig,
        ARRDE,
        RDE,
        RDEx,
        LSRTDE,
        RSDE,
        UnboundedDE,
        USHADE,
        UDE3,
        UDE2,
        CLSRDE,
        DYCORS,
    ]
