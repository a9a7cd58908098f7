//! The search for prices that prove an overload of the feeder unavoidable. It reuses the
//! certificate's search, on a tariff that charges only for the peak.

use wattcommons_model::{Charge, Rate, Tariff, Terms, Wh};

use super::BoundSearch;

impl BoundSearch {
    /// Starts a search for a lower bound on the highest import, or on the highest export if that is
    /// larger. The arguments are those of [`BoundSearch::new`].
    pub fn of_overload(terms: &Terms, fixed: &[Wh], standing: &[&[Wh]]) -> Self {
        let total = |slot: usize| fixed[slot] + standing.iter().map(|it| it[slot]).sum();
        let worst = (0..fixed.len()).map(total).max_by_key(|it| it.abs());
        let sign = if worst < Some(Wh(0)) { -1 } else { 1 };
        let tariff = Tariff {
            price: vec![Rate(0); fixed.len()],
            export_price: None,
            charge: Charge::Peak { per_kw: Rate::ONE },
        };
        let terms = Terms {
            tariff,
            ..terms.clone()
        };
        let standing: Vec<Vec<Wh>> = standing.iter().map(|it| mirrored(it, sign)).collect();
        let standing: Vec<&[Wh]> = standing.iter().map(Vec::as_slice).collect();
        Self {
            sign,
            ..Self::new(&terms, &mirrored(fixed, sign), &standing)
        }
    }
}

pub(super) fn mirrored(load: &[Wh], sign: i64) -> Vec<Wh> {
    load.iter().map(|energy| Wh(sign * energy.0)).collect()
}
