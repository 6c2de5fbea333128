"""Files in and out: study data, exported imputations and saved runs."""
