//! What a change does to each day and each member. A preview and the change itself give the same report.

use std::collections::BTreeMap;

use anyhow::Result;
use jiff::civil::Date;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wattcommons_feedback::{Refused, listed};
use wattcommons_model::schema::DateText;
use wattcommons_model::{BillStatus, HouseholdId, MemberNumber, Money};
use wattcommons_protocol::{Hash, IssuedBills};

use super::{Instruction, Mode, PendingRecords};
use crate::{BilledTotal, ClosedDay};

#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
pub struct ChangeReport {
    /// The id by which the change can be withdrawn. It is `null` if nothing was changed.
    pub id: Option<u64>,
    pub summary: String,
    /// Whether there is anything to change.
    pub is_effective: bool,
    /// The days whose bills change.
    pub days: Vec<DayEffect>,
    /// The members whose bills change, with their sums over those days.
    pub households: Vec<BillEffect>,
    /// Sentences on what is implausible.
    pub doubts: Vec<String>,
    pub notes: Vec<String>,
    /// Send this as `previewed`, and the change is made only if it still does the same.
    pub digest: Hash,
}

/// Each pair holds the value before the change and the one after it.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct DayEffect {
    #[schemars(with = "DateText")]
    pub date: Date,
    pub status: [BillStatus; 2],
    pub cost: [f64; 2],
}

/// Each pair holds the value before the change and the one after it. A day with no readings counts as zero.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct BillEffect {
    pub id: HouseholdId,
    pub membership: MemberNumber,
    pub total: [f64; 2],
    /// The part that is owed to the community.
    pub due: [f64; 2],
}

/// A day's bills before a draft, and after it.
pub(super) struct DayChange([DaySums; 2]);

#[derive(Clone)]
struct DaySums {
    status: BillStatus,
    cost: Money,
    totals: BTreeMap<HouseholdId, BilledTotal>,
}

impl DayChange {
    pub fn starting_at(day: &ClosedDay) -> Self {
        let mut before = DaySums::of(day.issued.as_ref());
        // Bills of format 1 name no membership.
        if day.issued.as_ref().is_some_and(IssuedBills::is_format_1) {
            for (id, billed) in &mut before.totals {
                billed.membership = day
                    .plan
                    .households
                    .get(id)
                    .map_or(billed.membership, |it| it.membership);
            }
        }
        Self([before.clone(), before])
    }

    pub fn end_at(&mut self, issued: &IssuedBills) {
        self.0[1] = DaySums::of(Some(issued));
    }
}

impl DaySums {
    fn of(issued: Option<&IssuedBills>) -> Self {
        let metered = issued.filter(|it| it.status != BillStatus::Planned);
        Self {
            status: metered.map_or(BillStatus::Planned, |it| it.status),
            cost: metered.map_or(Money(0), |it| it.cost),
            totals: metered.map(BilledTotal::all).unwrap_or_default(),
        }
    }
}

impl PendingRecords<'_> {
    /// Reports on the draft, and refuses it if it no longer does what its preview showed. `shown` is whatever
    /// else the preview showed.
    pub fn report(
        &self,
        summary: String,
        doubts: Vec<String>,
        shown: &impl Serialize,
        instruction: &Instruction<'_>,
    ) -> Result<ChangeReport> {
        let days = self.billed.iter().map(|(date, DayChange(both))| DayEffect {
            date: *date,
            status: both.each_ref().map(|it| it.status),
            cost: both.each_ref().map(|it| it.cost.to_f64()),
        });
        let (days, households): (Vec<_>, _) = (days.collect(), self.bill_effects());
        let digest = Hash::of(&serde_json::to_vec(&(&summary, &days, &households, shown))?);
        if matches!(instruction.mode, Mode::AsPreviewed(previewed) if previewed != digest) {
            return Err(Refused(
                "the books have changed since the preview: look at the new one".into(),
            )
            .into());
        }
        Ok(ChangeReport {
            id: None,
            is_effective: false,
            notes: self.notes_on_closed_days()?,
            summary,
            days,
            households,
            doubts,
            digest,
        })
    }

    fn bill_effects(&self) -> Vec<BillEffect> {
        let mut sums: BTreeMap<(&HouseholdId, MemberNumber), [[Money; 2]; 2]> = BTreeMap::new();
        for (side, day) in self.billed.values().flat_map(|it| it.0.iter().enumerate()) {
            for (id, billed) in &day.totals {
                let [total, due] = sums.entry((id, billed.membership)).or_default();
                total[side] += billed.total;
                due[side] += billed.due;
            }
        }
        sums.retain(|_, both| both.iter().any(|[before, after]| before != after));
        let effects = sums
            .into_iter()
            .map(|((id, membership), [total, due])| BillEffect {
                id: id.clone(),
                membership,
                total: total.map(Money::to_f64),
                due: due.map(Money::to_f64),
            });
        effects.collect()
    }

    fn notes_on_closed_days(&self) -> Result<Vec<String>> {
        let ledger = self.books.ledger()?;
        let (state, dates) = (ledger.state(), self.billed.keys().copied());
        let (invoiced, mut closed): (Vec<Date>, Vec<Date>) =
            dates.partition(|it| ledger.invoices.period_of(*it).is_some());
        closed.retain(|it| state.is_closed(*it));
        let notes = [
            (
                invoiced,
                "Already invoiced",
                "The documents stand, and the difference goes on the next ones.",
            ),
            (
                closed,
                "In a closed month",
                "The new bills go on its documents.",
            ),
        ];
        let notes = notes.into_iter().filter(|(dates, ..)| !dates.is_empty());
        Ok(notes
            .map(|(dates, what, then)| format!("{what}: {}. {then}", listed(&dates)))
            .collect())
    }
}
