"""The three papers' simulation studies, rerun with lacunar. `python -m papers --help` says how.

`published.csv` holds their figures, on their natural scale:

- Beesley, Taylor and Little (2019), supplement, Tables S1 to S3.
- Brownstein et al. (2015), Statistics in Medicine, Table 1 and supporting Tables S1 to S9.
- Seaman and Keogh (2015), Biometrics, Tables 1 and 2 and Web Tables 2, 4, 5 and 8.
"""
