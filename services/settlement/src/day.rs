//! One day's plan, readings and bills. Settlement and an auditor fold its events the same way.

use jiff::civil::Date;
use wattcommons_billing::audit::{Finding, Level};
use wattcommons_billing::{DayBills, DayPlan, Declaration, Readings, bills};
use wattcommons_market::Game;
use wattcommons_model::{BillStatus, HouseholdId, Overflow};
use wattcommons_protocol::{Closing, Head, Settled, SettlementEvent};

#[derive(Clone)]
pub struct DayBook {
    pub plan: DayPlan,
    pub closing: Closing,
    /// The market record that closed the day.
    pub closed: Head,
    /// Homes that signed two answers to one question.
    pub contradicted: Vec<HouseholdId>,
    pub readings: Readings,
    /// The latest bills in the journal.
    pub issued: Option<Settled>,
}

impl DayBook {
    /// `None` while the game is open.
    pub fn of(game: &Game) -> Option<Self> {
        let (closing, closed) = game.closing()?;
        let players = game.players().iter();
        let households = players.clone().map(|player| {
            (
                player.id.clone(),
                Declaration {
                    load: player.standing.load.clone(),
                    baseline: player.baseline.clone(),
                    silent: player.silent,
                },
            )
        });
        let contradicted = players
            .filter(|player| player.contradicted)
            .map(|player| player.id.clone())
            .collect();
        let plan = DayPlan {
            terms: game.terms().clone(),
            households: households.collect(),
            cleared: game.cleared(),
        };
        Some(Self {
            plan,
            closing,
            closed,
            contradicted,
            readings: Readings::default(),
            issued: None,
        })
    }

    pub fn date(&self) -> Date {
        self.plan.terms.day.date()
    }

    /// How many times bills have been issued.
    pub fn revision(&self) -> u32 {
        self.issued.as_ref().map_or(0, |issued| issued.revision)
    }

    pub fn bills(&self) -> Result<DayBills, Overflow> {
        bills(&self.plan, &self.readings)
    }

    /// The next revision, if the readings now give other bills than the last.
    pub fn due(&self) -> Result<Option<Settled>, Overflow> {
        let DayBills {
            status,
            cost,
            households,
            ..
        } = self.bills()?;
        let bills = households
            .into_iter()
            .map(|(id, billed)| (id, billed.bill))
            .collect();
        let same = Settled {
            revision: self.revision(),
            closed: self.closed,
            status,
            cost,
            bills,
        };
        let is_new = status != BillStatus::Planned && self.issued.as_ref() != Some(&same);
        Ok(is_new.then(|| Settled {
            revision: same.revision + 1,
            ..same
        }))
    }

    /// The error reads on from "settlement record N".
    pub fn apply(&mut self, event: &SettlementEvent) -> Result<(), String> {
        match event {
            SettlementEvent::Metered(metered) => {
                let home = &metered.household;
                if !self.plan.households.contains_key(home)
                    || metered.energy.len() != self.plan.terms.day.slots()
                {
                    return Err(format!(
                        "holds readings of {home} that do not fit the day's members and slots"
                    ));
                }
                self.readings.apply(home, &metered.readings());
                Ok(())
            }
            SettlementEvent::Settled(settled) => {
                let due = self
                    .due()
                    .map_err(|cause| format!("cannot be checked: {cause}"));
                self.issued = Some(settled.clone());
                match due? {
                    Some(due) if due == *settled => Ok(()),
                    Some(due) => Err(difference(settled, &due)),
                    None => Err("issues bills when no reading has changed them".into()),
                }
            }
        }
    }

    pub fn contradictions(&self) -> impl Iterator<Item = Finding> {
        self.contradicted.iter().map(|home| Finding {
            household: Some(home.clone()),
            kind: "contradictory-message".into(),
            level: Level::Proof,
            explanation: format!("On {}, {home} signed two different answers to one question; the first stood. Two agents may share its key.", self.date()),
            days: vec![self.date()],
            gain: None,
            harm: None,
        })
    }
}

fn difference(stated: &Settled, due: &Settled) -> String {
    match due.bills.iter().find(|(home, bill)| stated.bills.get(*home) != Some(bill)) {
        Some((home, bill)) => {
            let lines = |bill: &wattcommons_model::Bill| format!("{} (energy {}, penalty {}, residual {})", bill.total, bill.energy, bill.penalty, bill.residual);
            let stated = stated.bills.get(home).map_or_else(|| "nothing".to_owned(), lines);
            format!("bills {home} {stated}, but the plan and the readings give {}", lines(bill))
        }
        None if stated.cost != due.cost => format!("states a cost of {}, but the readings give {}", stated.cost, due.cost),
        None => "states a revision, status, member or closing record that does not follow from the record".into(),
    }
}
