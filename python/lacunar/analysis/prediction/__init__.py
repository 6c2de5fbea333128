"""Prediction models: choosing their terms, judging them, and using them on rows that have gaps.

`score` freezes a fit into plain data. `predictor` adds what fills a row's gaps, and `cohort` sets a score's
predictions beside some rows' outcomes for `measures`. `selection` and `validation` develop a score.
"""
