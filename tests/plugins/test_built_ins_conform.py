from deportfolio.contract.registry import registry
from deportfolio.testing import parametrize_with_checks
from deportfolio_local.cma import CMA


class WideCMA(CMA):
    name, wide = "wide-cma", True


@parametrize_with_checks(*registry().variants, *registry().local_searches, WideCMA)
def test_every_installed_variant_keeps_the_contract(check):
    check()


def test_no_built_in_is_faulty_or_excused():
    assert registry().suites
    assert registry().faults == []
    assert [name for name, variant in registry().variants.items() if hasattr(variant, "exemptions")] == []
