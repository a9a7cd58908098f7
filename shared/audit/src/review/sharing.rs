//! Compares what only bills of sharing rest on with the auditor's files: each meter's two directions,
//! and the grid operator's allocation.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use wattcommons_books::{ClosedDay, Members};
use wattcommons_model::sharing::AllocationKey;
use wattcommons_model::{Gross, MeterChannel};

use super::{AuditEvidence, ReviewResult};
use crate::finding::proof;
use crate::{Finding, Level};

pub fn compare(
    day: &ClosedDay,
    members: &Members,
    evidence: &AuditEvidence,
    verdict: &mut ReviewResult,
) -> Result<()> {
    let (date, calendar) = (day.date(), &day.plan.terms.day);
    let Some(sharing) = day
        .plan
        .terms
        .sharing()
        .filter(|_| !day.readings.is_empty())
    else {
        return Ok(());
    };
    let is_reported = sharing.rules.key == AllocationKey::Reported;
    // For each meter and slot, every value that the files give. `true` marks an allocation.
    let mut given = BTreeMap::<(bool, String, usize), BTreeSet<Gross>>::new();
    for source in &evidence.meters {
        for read in source.on(calendar, members)? {
            let is_allocation = match read.channel {
                Some(MeterChannel::Allocation) if is_reported => true,
                Some(MeterChannel::Both) => false,
                _ => continue,
            };
            for (slot, reading) in read.slots.iter().enumerate() {
                if let Some(reading) = reading {
                    let key = (is_allocation, read.meter.clone(), slot);
                    given.entry(key).or_default().insert(reading.energy);
                }
            }
        }
    }
    let mut differing = Vec::new();
    for ((is_allocation, meter, slot), values) in &given {
        let (recorded, name) = match is_allocation {
            true => (&day.metering.allocations, "allocation"),
            false => (&day.metering.meters, "import and export"),
        };
        let standing = recorded
            .get(meter)
            .and_then(|it| it.at(*slot))
            .map(|it| it.energy);
        // A net reading that differs has a finding of its own.
        let is_judged = *is_allocation
            || standing.is_some_and(|it| values.iter().any(|value| value.net() == it.net()));
        if standing.is_some_and(|it| values.contains(&it)) {
            verdict.readings.matched += usize::from(*is_allocation);
        } else if is_judged {
            differing.push(format!(
                "the {name} of {meter:?} at {}",
                calendar.stamp(*slot)
            ));
        }
    }
    for (meter, recorded) in day
        .metering
        .allocations
        .iter()
        .filter(|_| is_reported && evidence.asks_about(date))
    {
        let is_unchecked = |slot: &usize| {
            recorded.at(*slot).is_some() && !given.contains_key(&(true, meter.clone(), *slot))
        };
        verdict.readings.unchecked += (0..calendar.slots()).filter(is_unchecked).count();
    }
    if let Some(first) = differing.first() {
        let explanation = format!(
            "On {date}, the journal lacks or contradicts {} of the files' values that decide what is shared. The first is {first}. Ask whether settlement got these files, and whether a correction came later.",
            differing.len()
        );
        verdict.findings.push(Finding {
            level: Level::Suspicion,
            ..proof("readings-differ", Some(date), explanation)
        });
    }
    Ok(())
}
