//! What must hold at the end of every schedule.

use std::collections::BTreeMap;

use household_agent::AgentStore;
use market_operator::NotOperator;
use wattcommons_audit::Level;
use wattcommons_audit::review::{AuditEvidence, ExportedRecords, review};
use wattcommons_books::{Books, DayReport};
use wattcommons_journal::{Journal, Store, StoreError};
use wattcommons_model::{BillStatus, HouseholdId};
use wattcommons_protocol::{Action, Head, MarketEvent};

use super::chaos::Fault;
use super::town::DATES;
use super::world::World;

#[derive(Debug, PartialEq)]
pub struct Ending {
    pub bills: Vec<String>,
    pub missed_turns: usize,
    /// Days that the deadline cut short.
    pub late: usize,
    /// The number of deals in each trade of the first day.
    pub deals: Vec<usize>,
    /// Whether a trade came between the records of the second day's game.
    pub interleaved: bool,
    /// How often another machine's operator took over.
    pub takeovers: usize,
    /// Machines that were left with records which the journal does not have.
    pub stranded: usize,
    pub faults: BTreeMap<Fault, u32>,
}

impl Ending {
    pub fn of(world: &World, books: &Books, agents: &BTreeMap<HouseholdId, AgentStore>) -> Self {
        let (machines, writers) = (
            world.machines.lock().unwrap(),
            world.network.writers.lock().unwrap(),
        );
        assert_eq!(*world.network.offences.lock().unwrap(), [""; 0]);
        let is_expected = |cause: &&anyhow::Error| {
            matches!(cause.downcast_ref(), Some(StoreError::Io { .. }))
                || machines.len() > 1 && cause.is::<NotOperator>()
        };
        let deaths = world.deaths.lock().unwrap();
        assert_eq!(
            deaths
                .iter()
                .find(|cause| !is_expected(cause))
                .map(|it| format!("{it:#}")),
            None
        );
        let metrics = world.metrics.text();
        let alarms = metrics
            .lines()
            .filter(|it| it.starts_with("wattcommons_settlement_breaches_total"));
        assert_eq!(
            alarms.map(|it| it.ends_with(" 0")).collect::<Vec<_>>(),
            [true; 2],
            "{metrics}"
        );

        // Settlement's copy is the journal of the operator that wrote last.
        let journal = |machine: usize| {
            Journal::<MarketEvent>::new(Store::on(machines[machine].disk.clone(), "operator"))
        };
        let (last, copied) = (
            journal(*writers.last().unwrap()),
            books.market.head().unwrap(),
        );
        assert!(last.holds(copied).unwrap());

        // Every head that an operator ever signed for is in it, unless another operator took over
        // first. The audit explains what a restore lost, but a copied folder leaves no record.
        let is_lost = |head: Head| !last.holds(head).unwrap();
        let mut told = world.network.told.lock().unwrap().clone();
        told.retain(|(_, notice)| DATES.contains(&notice.date));
        let lost = told.iter().filter(|(_, it)| is_lost(it.head)).count();
        assert!(lost == 0 || writers.len() > 1);
        let has_taken_over = |(turn, machine): (usize, &usize)| {
            turn > 0
                && (machines[*machine].made_by != Some(Fault::Restored)
                    || writers[..turn].contains(machine))
        };
        if writers.iter().enumerate().any(has_taken_over) {
            told.retain(|(_, it)| !is_lost(it.head));
        }
        let kept = told.iter().filter(|(_, it)| !is_lost(it.head)).count();
        let evidence = AuditEvidence {
            receipts: told.into_iter().map(|(_, receipt)| receipt).collect(),
            ..AuditEvidence::default()
        };
        let mut bills = Vec::new();
        let verdict = review(
            ExportedRecords::Whole(books.export().unwrap()),
            &evidence,
            &mut |book| {
                if !DATES.contains(&book.date()) {
                    return Ok(());
                }
                let report = DayReport::of(book)?;
                let corrected = book.plan.last_trade() == Some(2);
                assert_eq!(
                    (report.status, report.revision),
                    (BillStatus::Final, 2 + u32::from(corrected))
                );
                bills.push(serde_json::to_string(&report)?);
                for (id, declared) in book.plan.households.iter().filter(|(_, it)| !it.silent) {
                    let day = agents[id].planned_day(id, book.date())?.expect("a plan");
                    assert!(
                        day.is_final,
                        "{id} never heard the outcome of {}",
                        book.date()
                    );
                    assert_eq!(day.household.load(&day.plan), declared.load, "{id}");
                }
                Ok(())
            },
        );
        let verdict = verdict.unwrap();
        let is_restore = verdict
            .findings
            .iter()
            .all(|it| (&*it.kind, it.level) == ("restored", Level::Note));
        assert!(verdict.whole && is_restore, "{:?}", verdict.findings);
        assert_eq!((verdict.receipts.matched, bills.len()), (kept, 2));

        let lines = books
            .export()
            .unwrap()
            .map(|line| String::from_utf8(line.unwrap()).unwrap());
        let lines: Vec<String> = lines.collect();
        let count = |event: &str| lines.iter().filter(|it| it.contains(event)).count();
        assert_eq!(count("\"contradicted\""), 0);
        let closes = verdict
            .ledger
            .changes()
            .iter()
            .filter(|it| matches!(it.action, Some(Action::Closed { .. })));
        assert_eq!(closes.count(), usize::from(world.weather.has_live_days));
        let [first, second] = DATES.map(|date| books.day(date).unwrap().unwrap());
        let closed = second.market.unwrap().closed;
        Self {
            bills,
            deals: first.trades.iter().map(|it| it.deals.len()).collect(),
            interleaved: first
                .trades
                .get(1)
                .is_some_and(|it| it.closed.number < closed.number),
            missed_turns: count("\"missed\"") + count("\"silent\""),
            late: count("\"status\":\"deadline\""),
            takeovers: writers.len() - 1,
            stranded: (0..machines.len())
                .filter(|it| is_lost(journal(*it).head().unwrap()))
                .count(),
            faults: world.chaos.struck(),
        }
    }
}
