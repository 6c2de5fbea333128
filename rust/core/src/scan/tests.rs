//! The lanes' fits against ordinary ones, where the walk's sums must start afresh.

use serde_json::json;

use super::null_fit::NullFit;
use crate::design::Table;
use crate::numeric::risk_walk::lanes;
use crate::submodel::Regression;
use crate::testing::differences::assert_close;
use crate::testing::simulated::*;

#[test]
fn the_walk_stays_accurate_when_cohorts_far_apart_in_risk_never_meet() {
    const ROWS: usize = 200;
    for (ties, stratum) in [("efron", None), ("breslow", None), ("efron", Some(STRATUM))] {
        let model = |features| -> Regression {
            parse(regression(cox_family(ties, Some(ENTRY), stratum), EVENT, features, Some(OFFSET)))
        };
        // The marker is `Z`. The gap changes no risk set's shares, so the fit without it is the answer.
        let level = two_cohorts(ROWS, 0.0);
        let columns = level.slices();
        let table = Table::new(&columns);
        let mut ordinary = model(json!([column(X), column(Z)]));
        ordinary.prepare(&table);
        let expected = ordinary.estimate(&table, None, &[]).unwrap();
        let markers: Vec<f64> = columns[Z].iter().flat_map(|z| vec![z - 0.5; lanes()]).collect();

        for gap in [0.0, 45.0, -45.0] {
            let (label, simulated) =
                (format!("{ties}, stratum {stratum:?}, gap {gap}"), two_cohorts(ROWS, gap));
            let columns = simulated.slices();
            let null = NullFit::new(model(json!([column(X)])), &Table::new(&columns)).unwrap();
            let mut risks = vec![0.0; null.entries() * lanes()];
            for fit in null.fit(&markers, &vec![true; lanes()], &mut risks) {
                // A scan would fall back on the ordinary fit, and so hide a walk that had lost its digits.
                let (coefficient, variance) =
                    fit.unwrap_or_else(|| panic!("{label}: the lanes did not settle"));
                // The variance is from before the last step, which may be 2e-6 long.
                assert_close(&label, &[coefficient], &[expected.coefficients[1]], 1e-10);
                assert_close(&label, &[variance / expected.covariance[(1, 1)]], &[1.0], 2e-6);
            }
        }
    }
}
