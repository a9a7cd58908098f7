//! The rules under which days were billed, as far as the sentences on a bill depend on them.

use wattcommons_language::tr;
use wattcommons_model::{Billing, Mechanism, PriceBasis, SettlementRules, Terms};

/// How the days of one statement or one bill were billed.
pub(crate) struct HowBilled<'a> {
    /// Each method that was used, in order of first use.
    pub methods: &'a [Method],
    /// Whether any member had a deal on one of the days, so that all share in paying for trades.
    pub shares_in_trades: bool,
}

/// How a day was billed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Method {
    pub billing: Billing,
    pub rules: SettlementRules,
    pub priced_by: Option<Mechanism>,
}

impl Method {
    pub fn of(terms: &Terms, prices: PriceBasis, priced_by: Option<Mechanism>) -> Self {
        Self {
            billing: terms.market.billing,
            rules: SettlementRules {
                prices,
                ..terms.settlement
            },
            priced_by,
        }
    }

    pub fn is_one_shot(&self) -> bool {
        self.priced_by == Some(Mechanism::OneShot)
    }
}

impl HowBilled<'_> {
    /// Whether any day was billed per time slot.
    pub fn is_per_slot(&self) -> bool {
        self.methods.iter().any(|it| it.billing == Billing::Pts)
    }

    pub fn has_sharing(&self) -> bool {
        self.methods.iter().any(|it| it.billing == Billing::Sharing)
    }

    /// Whether anything can move money between members, beside the charge for energy.
    pub fn has_residual(&self) -> bool {
        self.is_per_slot() || self.shares_in_trades
    }

    /// Returns the sentence for one line, or more than one if the community changed its rules within
    /// the period.
    pub fn explain(&self, meaning: fn(Method) -> String) -> String {
        let mut sentences = Vec::new();
        for method in self.methods {
            let sentence = meaning(*method);
            if !sentences.contains(&sentence) {
                sentences.push(sentence);
            }
        }
        if sentences.len() > 2 {
            return tr!(
                "The rules changed within this period. A single day's statement explains that day's."
            );
        }
        sentences.join(&format!(" {} ", tr!("On other days:")))
    }
}
