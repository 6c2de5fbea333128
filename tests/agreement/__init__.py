"""With gaps completely at random, the pooled estimate must agree with the fit before hiding.

That holds for any table, model and options, and needs no known truth. `tables` makes a table and a model that
is wrong for it, and `judge` hides cells, picks the call and compares the two fits.
"""
