//! A day's tender, as `run` shows it.

use serde::Serialize;
use wattcommons_feedback::amount;
use wattcommons_market::ClosedTrade;
use wattcommons_model::Rate;
use wattcommons_protocol::{SupplierAward, SupplierId, TradeStatus};

use crate::output::{paragraph, table};

#[derive(Serialize)]
pub struct TenderOutcome {
    status: TradeStatus,
    /// A few sentences on what the tender did to the tariff, and on which suppliers left it.
    summary: String,
    rounds: u32,
    /// Whether the prices had to be moved from the design's own to keep a limit.
    moved_by_limits: bool,
    /// The price in each slot, or an empty list if the tender was not awarded. A slot with no
    /// demand has no price.
    price: Vec<Option<f64>>,
    suppliers: Vec<PrintedAward>,
}

/// One supplier's award. Its energy and revenue are for the forecast demand.
#[derive(Serialize)]
struct PrintedAward {
    id: SupplierId,
    kwh: f64,
    price: Option<f64>,
    revenue: f64,
    /// What the supplier could gain by changing only its own prices, where limits have moved them.
    /// It is `None` if the design does not let the supplier choose, or its costs are not known.
    gain_by_moving: Option<f64>,
}

impl TenderOutcome {
    pub fn of(traded: &ClosedTrade) -> Self {
        let (closing, figures) = (&traded.closing, traded.tender());
        let awards = figures.and_then(|it| it.awards());
        let supplied = |(id, award): (&SupplierId, &SupplierAward)| PrintedAward {
            id: id.clone(),
            kwh: award.energy.kwh(),
            price: award.price(),
            revenue: award.revenue.to_f64(),
            gain_by_moving: traded.gains_by_moving.get(id).map(|gain| gain.to_f64()),
        };
        let left = figures.iter().flat_map(|it| &it.left);
        let left: String = left
            .map(|(id, why)| format!(" {id} {}.", why.text()))
            .collect();
        let verdict = figures.map_or("It lapsed".into(), |it| it.verdict());
        let limits = traded.remark_on_limits().map(|it| format!(" {it}."));
        Self {
            status: closing.status,
            summary: format!("{verdict}.{left}{}", limits.unwrap_or_default()),
            moved_by_limits: awards.is_some_and(|it| it.projected),
            rounds: figures.map_or(0, |it| it.rounds),
            price: awards
                .iter()
                .flat_map(|it| &it.price)
                .map(|it| it.map(Rate::to_f64))
                .collect(),
            suppliers: awards
                .iter()
                .flat_map(|it| &it.suppliers)
                .map(supplied)
                .collect(),
        }
    }

    pub fn text(&self, heading: &str, currency: &str) -> String {
        let rows = self.suppliers.iter().map(|it| {
            let price = it
                .price
                .map(|price| format!("{price:.4}"))
                .unwrap_or_default();
            vec![
                it.id.to_string(),
                format!("{:.3}", it.kwh),
                price,
                amount(it.revenue),
            ]
        });
        let header = [
            "Supplier",
            "Forecast kWh",
            &format!("{currency}/kWh"),
            currency,
        ];
        let summary = paragraph(&format!("{heading}: {}. {}", self.status, self.summary), "");
        match self.suppliers[..] {
            [] => summary,
            _ => format!("{summary}\n{}", table(&header, 1, rows)),
        }
    }
}
