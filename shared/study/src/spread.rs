//! How a sample of amounts is spread.

use serde::Serialize;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Spread {
    pub least: f64,
    pub mean: f64,
    pub most: f64,
    /// The sample's standard deviation, which is zero for a single amount.
    pub deviation: f64,
}

impl Spread {
    /// Summarises the amounts, or returns `None` if there are none.
    pub fn of(amounts: impl IntoIterator<Item = f64>) -> Option<Self> {
        let amounts: Vec<f64> = amounts.into_iter().collect();
        let (each, count) = (amounts.iter().copied(), amounts.len() as f64);
        let (least, most) = (
            each.clone().reduce(f64::min)?,
            each.clone().reduce(f64::max)?,
        );
        let mean = least + each.clone().map(|it| it - least).sum::<f64>() / count;
        let squares: f64 = each.map(|amount| (amount - mean).powi(2)).sum();
        Some(Self {
            least,
            mean,
            most,
            deviation: (squares / (count - 1.0).max(1.0)).sqrt(),
        })
    }
}
