"""`fit`: parameters and starting counts from observed prevalence or incidence."""
