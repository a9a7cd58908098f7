//! What a planned day of sharing promises its members, and where it falls short. No home is named.

use wattcommons_billing::{DayPlan, Declaration, Readings, SharingTotals, bills};
use wattcommons_feedback::{amount, count};
use wattcommons_model::Wh;
use wattcommons_model::sharing::{SharingTerms, peak_w};

#[derive(Default)]
pub(super) struct SharingRemarks {
    pub plain: Vec<String>,
    /// The remarks that a manager should act on.
    pub warnings: Vec<String>,
}

impl SharingRemarks {
    pub fn of(plan: &DayPlan) -> Self {
        let (Some(sharing), Ok(planned)) =
            (plan.terms.sharing(), bills(plan, &Readings::default()))
        else {
            return Self::default();
        };
        let (mut remarks, currency) = (Self::default(), &plan.terms.currency);
        let number = |is: &dyn Fn(&Declaration) -> bool| {
            plan.households.values().filter(|it| is(it)).count()
        };
        let covered = SharingTotals::of(&planned).self_sufficiency();
        remarks.plain.extend(covered.map(|share| {
            format!(
                "By the plan, neighbours cover {:.0}% of what the homes take from the grid.",
                100.0 * share
            )
        }));

        let homes = plan.households.values().zip(planned.households.values());
        let losses = homes.filter_map(|(home, billed)| Some(billed.bill.total() - home.alone?));
        let losses: Vec<_> = losses.filter(|loss| loss.0 > 0).collect();
        match losses.iter().max() {
            None => remarks.plain.push("No home plans to pay more than its best bill alone.".into()),
            Some(worst) => remarks.warnings.push(format!(
                "Homes that plan to pay more than their best bill alone: {}, by up to {} {currency}. {}",
                losses.len(),
                amount((worst.to_f64() * 100.0).ceil() / 100.0),
                cause_of_loss(sharing, plan)
            )),
        }
        let held = number(&|home| home.held);
        remarks.plain.extend(
            (held > 0).then(|| {
                format!("Homes whose plans were held back, so as not to pay more: {held}.")
            }),
        );

        let forecast = number(&|home| home.silent);
        remarks.plain.extend((forecast > 0).then(|| {
            format!("Homes with no agent, or with one that is silent or too old for sharing: {forecast}. They are forecast, and billed like any other.")
        }));
        let blank = number(&|home| home.silent && home.load.iter().all(|it| *it == Wh(0)));
        remarks.warnings.extend((blank > 0).then(|| {
            format!(
                "The plan counts {} as zero, for lack of recent readings to forecast from.",
                count(blank, "home")
            )
        }));
        if !sharing.has_bound() {
            remarks.plain.push("No bound on the cost is proven, since that takes one pair of prices for all and no slot in which sharing loses money.".into());
        }
        let peak = |loads: Vec<&[Wh]>| peak_w(&plan.terms.day, &plan.total(&loads));
        if peak(plan.loads()) > peak(plan.baselines()) {
            let cure = match sharing.rules.flatten.0 {
                0 => {
                    "`flatten_percent` in [sharing] lets the community give up some cost for a lower one."
                }
                _ => {
                    "A lower one would cost more than `flatten_percent`, or cost some home more than alone."
                }
            };
            remarks
                .plain
                .push(format!("The planned peak is above the baseline's. {cure}"));
        }
        remarks
    }
}

fn cause_of_loss(sharing: SharingTerms<'_>, plan: &DayPlan) -> &'static str {
    let mut contracts = plan.households.keys().map(|id| sharing.contract(id));
    if contracts.any(|contract| sharing.first_harm(contract).is_some()) {
        "The sharing price lies outside their two retail prices in some slots."
    } else if plan.terms.feeder().is_some() {
        "Their own best plans would pass the feeder's limit, which comes first."
    } else {
        "Their share of the lower charge on the community's peak makes up for it."
    }
}
