//! Cox's log partial likelihood straight from its definition, one risk set at a time.

pub struct Row {
    pub entry: f64,
    pub time: f64,
    pub stratum: f64,
    pub event: bool,
    pub weight: f64,
    pub eta: f64,
}

pub fn log_partial_likelihood(rows: &[Row], efron: bool) -> f64 {
    let events = || rows.iter().filter(|row| row.event && row.weight > 0.0);
    let mut times: Vec<(f64, f64)> = events().map(|row| (row.stratum, row.time)).collect();
    times.sort_by(|a, b| a.partial_cmp(b).unwrap());
    times.dedup();
    let risk = |row: &Row| row.weight * row.eta.exp();
    let mut total: f64 = events().map(|row| row.weight * row.eta).sum();
    for (stratum, time) in times {
        let is_at_risk = |row: &&Row| row.stratum == stratum && row.entry < time && time <= row.time;
        let tied = || events().filter(|row| row.stratum == stratum && row.time == time);
        let at_risk: f64 = rows.iter().filter(is_at_risk).map(risk).sum();
        let tied_risk: f64 = tied().map(risk).sum();
        let tied_weight: f64 = tied().map(|row| row.weight).sum();
        let factors = if efron { tied_weight.ceil() } else { 1.0 };
        for k in 0..factors as u32 {
            total -= tied_weight / factors * (at_risk - f64::from(k) / factors * tied_risk).ln();
        }
    }
    total
}
