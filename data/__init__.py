"""Files as people save them: tables, dates, observations, matrices and contact lists."""
