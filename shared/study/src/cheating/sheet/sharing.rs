//! The cheating study's text and columns on a day of sharing.

use wattcommons_feedback::amount;
use wattcommons_sheet::Table;

use crate::cheating::CheatingStudy;
use crate::cheating::payoffs::LiePayoff;
use crate::designs::HALF_A_CENT;

pub(super) const HOW_LIES_WORK: &str = "Under sharing, bills follow the meters and there is no penalty. So a false declaration gains only by steering the other homes' plans. A flexible home can also declare that its best plan alone is its only one, which leaves it where a hold would. That gain counts its own costs. \"Harm\" is what the others pay more together, and \"Above alone\" is the most by which one of them pays more than alone.";

pub(super) const NOT_TRIED: &str = "The study does not try homes that lie together, a load declared where the home has none, an import declared as an export, a false own cost or bill alone, or a home that leaves its plan during the day.";

impl CheatingStudy {
    /// Names the lie that pays most, and says whether any breaks the promise to the other homes.
    pub(super) fn sharing_findings(&self) -> String {
        let paying = self.payoffs.iter().filter(|it| it.pays);
        let gain = match paying.min_by(|a, b| b.gain.total_cmp(&a.gain)) {
            Some(best) => format!(
                "The most that a lie is shown to gain is {:.4} {}, when {} declares {}, and nothing in the bills takes that back.",
                best.gain,
                self.currency,
                best.household,
                best.name()
            ),
            None => "None of the lies that were tried is shown to gain.".into(),
        };
        let most = |of: fn(&LiePayoff) -> Option<f64>| {
            self.payoffs.iter().filter_map(of).fold(0.0, f64::max)
        };
        let truthful = most(|it| it.truthful_above_alone);
        match most(|it| it.most_above_alone) {
            most if most < HALF_A_CENT.to_f64() => {
                format!("{gain} Under no lie does another home pay more than alone.")
            }
            most => format!(
                "{gain} Under a lie, another home pays up to {} {} more than alone, against {} with the truth.",
                amount(most),
                self.currency,
                amount(truthful)
            ),
        }
    }
}

/// Adds what each lie does to the other homes. Each row has the payoff of sharing's one rule.
pub(super) fn harms<'a, 'b, 'c>(
    table: Table<'a, &'b [&'c LiePayoff]>,
) -> Table<'a, &'b [&'c LiePayoff]> {
    table
        .signed("", "Harm", 4, |row| row[0].harm)
        .number("", "Above alone", 4, |row| row[0].most_above_alone)
}

/// Adds the columns of sharing, for CSV.
pub(super) fn data(table: Table<'_, LiePayoff>) -> Table<'_, LiePayoff> {
    table
        .flag("held", "", |it| it.held)
        .number("most_above_alone", "", 6, |it| it.most_above_alone)
        .number("truthful_above_alone", "", 6, |it| it.truthful_above_alone)
}
