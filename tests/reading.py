"""Reading a table of observations without a model."""

from epitwin.data.layouts import Wanted
from epitwin.data.observations import Request, read_observations
from epitwin.data.options import TableOptions


def read(data, heading="cases", unit="day", period=None, **options):
    wanted = Wanted("infection", heading, "new cases", is_incidence=True)
    return read_observations(data, Request([wanted], unit, TableOptions(**options), period))
