//! The only code that assembles a closed day from its records. Settlement, its pages and an auditor
//! all get their days from here.

mod issue;
mod metering;
mod meters;

use std::borrow::Cow;

use jiff::civil::Date;
use wattcommons_billing::{
    Agreement, DayBills, DayPlan, Declaration, Readings, Supply, bills, supplies,
};
use wattcommons_market::{Breach, ClosedTrade};
use wattcommons_model::{Overflow, RuleSet, Terms, Wh};
use wattcommons_protocol::{Event, Fallback, IssuedBills, SettlementEvent};

use crate::{MarketClose, MarketOutcome, Members, Register};
pub(crate) use metering::UploadedMeters;
pub use metering::{MeterSlots, Metering};
pub use meters::HomeMeters;
use meters::RecordedReadings;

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
    /// A sentence for each of settlement's records that does not follow from those before it.
    pub faults: Vec<String>,
    entries: Vec<RecordedReadings>,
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
            if let Err(problem) = day.apply(event, || register.as_of(number)) {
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

    /// Works out each home's membership and readings, from who was a member on the day and with
    /// which meters.
    fn resolve(&mut self, members: &Members) {
        let date = self.date();
        if self.market.is_none() {
            let nothing = vec![Wh(0); self.plan.terms.day.slots()];
            let home = Declaration {
                load: nothing.clone(),
                baseline: nothing,
                silent: true,
                unasked: true,
                ..Declaration::default()
            };
            let present = members.all().filter(|it| it.covers(date));
            self.plan.households = present
                .map(|it| (it.household.clone(), home.clone()))
                .collect();
        }
        for (id, home) in &mut self.plan.households {
            home.membership = members
                .holder(id, date)
                .map(|it| it.number)
                .unwrap_or_default();
        }
        (self.readings, self.metering) = meters::fold(&self.plan, &self.entries, members);
    }

    /// Folds in one of settlement's records of the day. An error's text is written to follow the
    /// words "settlement record N".
    fn apply<'a>(
        &mut self,
        event: &SettlementEvent,
        members: impl FnOnce() -> Cow<'a, Members>,
    ) -> Result<(), String> {
        match event {
            SettlementEvent::Metered(metered) => {
                RecordedReadings::add_by_home(&mut self.entries, metered, &self.plan)
            }
            SettlementEvent::Read(read) => {
                RecordedReadings::add_by_meter(&mut self.entries, read, &self.plan)
            }
            SettlementEvent::Settled(settled) => {
                self.resolve(&members());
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
            entries: Vec::new(),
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
