"""The built-in suites."""

from deportfolio import Suite, hookimpl


@hookimpl
def deportfolio_suites() -> list[Suite]:
    from deportfolio_suites.bbob import Bbob, MaBbob
    from deportfolio_suites.cec import Cec2011, Cec2014, Cec2017, Cec2020, Cec2022, Cec2024

    return [Bbob(), MaBbob(), Cec2011(), Cec2014(), Cec2017(), Cec2020(), Cec2022(), Cec2024()]
