//! One day's plan, readings and bills. Settlement and an auditor fold its events the same way.

use jiff::civil::Date;
use wattcommons_billing::audit::{Finding, Level};
use wattcommons_billing::{
    Agreement, DayBills, DayPlan, Declaration, Readings, Supply, bills, supplies,
};
use wattcommons_market::{Breach, Game, Traded};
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
    /// Their deals are in the plan.
    pub trades: Vec<Traded>,
    /// What voided the trades that are left out. Only [`crate::Books::day`] gives these.
    pub void_trades: Vec<Breach>,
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
                    unasked: game.unasked().any(|it| it.id == player.id),
                    deals: Vec::new(),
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
            trades: Vec::new(),
            void_trades: Vec::new(),
            readings: Readings::default(),
            issued: None,
        })
    }

    /// Trades come in order.
    pub fn add_trade(&mut self, traded: Traded) {
        for (id, deal) in &traded.deals {
            if let Some(home) = self.plan.households.get_mut(id) {
                home.agree(Agreement {
                    trade: traded.number,
                    kind: traded.terms.kind().to_owned(),
                    deal: deal.clone(),
                });
            }
        }
        self.trades.push(traded);
    }

    /// What the suppliers are owed, if a tender set the tariff.
    pub fn supplies(&self) -> Result<Vec<Supply>, Overflow> {
        let tender = self.trades.iter().find(|it| !it.supplied.is_empty());
        tender.map_or(Ok(Vec::new()), |it| {
            supplies(&self.plan, &self.readings, &it.supplied)
        })
    }

    /// Whether a trade has made deals since the latest bills were issued.
    pub fn awaits_correction(&self) -> bool {
        let issued = self.issued.as_ref();
        issued.is_some_and(|issued| issued.last_trade < self.plan.last_trade())
    }

    /// Leaves out the trades that came after the one that some bills end with.
    pub(crate) fn undo_trades_after(&mut self, last: Option<u32>) {
        let later = |traded: &Traded| Some(traded.number) > last && !traded.deals.is_empty();
        let first = self.trades.iter().position(later);
        self.trades.truncate(first.unwrap_or(self.trades.len()));
        self.plan.undo_trades_after(last);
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

    /// The next revision, if the readings and trades now give other bills than the last.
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
            last_trade: self.plan.last_trade(),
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
                // A trade may have come after these bills, but none that was paid can be left out again.
                let paid = self.issued.as_ref().and_then(|issued| issued.last_trade);
                let last = settled.last_trade.max(paid);
                let due = if last < self.plan.last_trade() {
                    let mut earlier = self.clone();
                    earlier.undo_trades_after(last);
                    earlier.due()
                } else {
                    self.due()
                };
                let due = due.map_err(|cause| format!("cannot be checked: {cause}"));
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
            let lines = |bill: &wattcommons_model::Bill| {
                let trades = bill.trades.map_or_else(String::new, |trades| format!(", trades {trades}"));
                format!("{} (energy {}, penalty {}, residual {}{trades})", bill.total, bill.energy, bill.penalty, bill.residual)
            };
            let stated = stated.bills.get(home).map_or_else(|| "nothing".to_owned(), lines);
            format!("bills {home} {stated}, but the plan and the readings give {}", lines(bill))
        }
        None if stated.cost != due.cost => format!("states a cost of {}, but the readings give {}", stated.cost, due.cost),
        None => "states a revision, status, member, trade or closing record that does not follow from the record".into(),
    }
}
