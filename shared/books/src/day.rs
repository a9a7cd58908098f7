//! The only code that assembles a closed day from its records. Settlement, its pages and an auditor
//! all get their days from here.

mod amendments;
mod issue;
mod metering;
mod meters;
mod revision;
mod seating;

use std::borrow::Cow;

use jiff::civil::Date;
use wattcommons_billing::{Agreement, DayBills, DayPlan, Readings, Supply, bills, supplies};
use wattcommons_market::{Breach, ClosedTrade};
use wattcommons_model::{Overflow, RuleSet, Terms};
use wattcommons_protocol::{Event, Fallback, IssuedBills, SettlementEvent};

use crate::{MarketClose, MarketOutcome, Members, Register};
use amendments::Amendments;
pub(crate) use metering::UploadedMeters;
pub use metering::{MeterSlots, Metering};
pub use meters::HomeMeters;
use meters::RecordedReadings;
pub use revision::{BilledTotal, PriceChange, Revision, price_changes};
use seating::Seating;

#[derive(Clone)]
pub struct ClosedDay {
    pub plan: DayPlan,
    pub rule_set: RuleSet,
    /// The result of the day's market, or `None` for a day that had no market.
    pub market: Option<MarketOutcome>,
    /// The day's closed trades, whose deals are already applied to `plan`.
    pub trades: Vec<ClosedTrade>,
    /// The breaches that voided any trades, which are left out of `trades`.
    pub void_trades: Vec<Breach>,
    /// Each home's net energy, from the meters that it had on the day.
    pub readings: Readings,
    pub metering: Metering,
    /// The latest bills in the journal.
    pub issued: Option<IssuedBills>,
    /// Every issue of the bills, with what led to it.
    pub revisions: Vec<Revision>,
    /// A sentence for each of settlement's records that does not follow from those before it.
    pub faults: Vec<String>,
    /// The readings, each with the number of its first record.
    entries: Vec<(u64, RecordedReadings)>,
    amendments: Amendments,
    seating: Seating,
}

impl ClosedDay {
    /// The fallbacks that stood in for feeds when the day's market opened.
    pub fn fallbacks(&self) -> &[Fallback] {
        self.market.as_ref().map_or(&[], |it| &it.fallbacks)
    }

    /// Assembles a day from the market's close, if there was a market, and from settlement's
    /// numbered records of the day. Each issue of bills is checked against the members and readings
    /// of its time. Returns `None` if neither the close nor the records give the day valid terms.
    pub fn assemble<'a>(
        date: Date,
        close: Option<MarketClose>,
        events: impl IntoIterator<Item = (u64, &'a SettlementEvent)>,
        register: &Register,
    ) -> Option<Self> {
        let mut events = events.into_iter().peekable();
        let mut day = match events.next_if(|(_, it)| matches!(it, SettlementEvent::Priced { .. })) {
            Some((_, SettlementEvent::Priced { terms, rule_set })) => {
                let is_valid = terms.check().is_ok() && terms.day.date() == date;
                is_valid.then(|| Self::unplanned(terms, *rule_set))?
            }
            _ => Self::of(close?),
        };
        let mut rests_on_members = day.market.is_none();
        for (number, event) in events {
            rests_on_members |= event.version() > 1;
            if let Err(problem) = day.apply(number, event, || register.as_of(number)) {
                day.faults
                    .push(format!("settlement record {number} {problem}"));
            }
        }
        // A day with no market, or with records newer than format 1, goes by the members that
        // settlement has recorded. Its signed bills are thus never compared with members that only
        // the market journal has.
        match rests_on_members {
            true => day.resolve(&register.as_of(u64::MAX)),
            false => day.resolve(register.members()),
        }
        Some(day)
    }

    /// Returns the day as the market and its trades left it, with no readings.
    pub fn of(close: MarketClose) -> Self {
        let mut day = Self {
            market: Some(close.outcome),
            void_trades: close.void_trades,
            ..Self::blank(close.plan, close.rule_set)
        };
        close
            .trades
            .into_iter()
            .for_each(|traded| day.add_trade(traded));
        day
    }

    pub fn date(&self) -> Date {
        self.plan.terms.day.date()
    }

    /// Whether the day is billed on another tariff than its first.
    pub fn is_repriced(&self) -> bool {
        self.amendments.is_repriced()
    }

    /// The uploads whose readings were withdrawn.
    pub(crate) fn withdrawn_readings(&self) -> impl Iterator<Item = &UploadedMeters> {
        let withdrawn = self
            .entries
            .iter()
            .filter(|(number, _)| !self.amendments.counts(*number));
        withdrawn.filter_map(|(_, entry)| match entry {
            RecordedReadings::ByMeter { meters, .. } => Some(meters),
            RecordedReadings::ByHome(..) => None,
        })
    }

    pub fn bills(&self) -> Result<DayBills, Overflow> {
        bills(&self.plan, &self.readings)
    }

    /// What the suppliers are owed, if a tender set the tariff.
    pub fn supplies(&self) -> Result<Vec<Supply>, Overflow> {
        let tender = self.trades.iter().find(|it| !it.supplied.is_empty());
        tender.map_or(Ok(Vec::new()), |it| {
            supplies(&self.plan, &self.readings, &it.supplied)
        })
    }

    /// Works out the day's tariff, and each home's membership and readings, from the records that
    /// count and from who was a member on the day and with which meters.
    fn resolve(&mut self, members: &Members) {
        if let Some(tariff) = self.amendments.tariff() {
            self.plan.terms.tariff.clone_from(tariff);
        }
        self.seating
            .seat(&mut self.plan, self.market.is_some(), members);
        let entries = self
            .entries
            .iter()
            .filter(|(number, _)| self.amendments.counts(*number));
        let entries: Vec<_> = entries.map(|(_, entry)| entry).collect();
        (self.readings, self.metering) = meters::fold(&self.plan, &entries, members);
    }

    /// Folds in one of settlement's records of the day. An error's text is written to follow the
    /// words "settlement record N".
    fn apply<'a>(
        &mut self,
        number: u64,
        event: &SettlementEvent,
        members: impl FnOnce() -> Cow<'a, Members>,
    ) -> Result<(), String> {
        match event {
            SettlementEvent::Metered(metered) => {
                RecordedReadings::add_by_home(&mut self.entries, (number, metered), &self.plan)
            }
            SettlementEvent::Read(read) => {
                RecordedReadings::add_by_meter(&mut self.entries, (number, read), &self.plan)
            }
            SettlementEvent::Repriced { tariff } => {
                self.amendments.reprice(number, tariff, &self.plan.terms)
            }
            SettlementEvent::Withdrawn { first, last } => {
                self.amendments.withdraw(number, *first..=*last)
            }
            SettlementEvent::Settled(settled) => {
                let earlier = (
                    std::mem::take(&mut self.readings),
                    self.plan.terms.tariff.clone(),
                );
                self.resolve(&members());
                self.revisions
                    .push(Revision::new(number, settled, self, earlier));
                self.check(settled.clone())
            }
            _ => Err("has a date, but is no reading and no bill".into()),
        }
    }

    fn unplanned(terms: &Terms, rule_set: RuleSet) -> Self {
        let plan = DayPlan {
            terms: terms.clone(),
            households: Default::default(),
            cleared: None,
        };
        Self::blank(plan, rule_set)
    }

    fn blank(plan: DayPlan, rule_set: RuleSet) -> Self {
        Self {
            plan,
            rule_set,
            market: None,
            trades: Vec::new(),
            void_trades: Vec::new(),
            readings: Readings::default(),
            metering: Metering::default(),
            issued: None,
            faults: Vec::new(),
            revisions: Vec::new(),
            entries: Vec::new(),
            amendments: Amendments::default(),
            seating: Seating::default(),
        }
    }

    fn add_trade(&mut self, traded: ClosedTrade) {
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
}
