//! The journal and the state folded from it. Every event passes the rules before it is stored.

use std::borrow::Cow;
use std::collections::BTreeMap;

use anyhow::{Context, Result, bail, ensure};
use jiff::Timestamp;
use jiff::civil::Date;
use wattcommons_journal::{Journal, Store};
use wattcommons_market::{Breach, Game, Market, RecoveryDates, Roster};
use wattcommons_model::sharing::MemberList;
use wattcommons_model::{HouseholdId, RuleSet};
use wattcommons_protocol::{
    Event, Hash, Head, MarketEvent, MarketRecord, Opening, Party, PartyListing, PlanUpdate,
    PublicKey, Role, Signed, Signer, SupplierId, TradeEvent,
};

use crate::OperatorConfig;
use crate::metrics::OperatorMetrics;

pub struct Ledger {
    journal: Journal<MarketEvent>,
    market: Market,
    /// The day before the latest one, if the market ran it.
    yesterday: Option<Game>,
    /// Each date that was opened, with the number of its last stored record.
    dates: BTreeMap<Date, u64>,
    signer: Signer,
    /// The head of the last record written, which is ahead of the disk while records are pending.
    head: Head,
    pending: Vec<MarketRecord>,
    /// The number of the last record with no date that this process wrote, or 0. It changes
    /// whenever the roster may have.
    enrolled_at: u64,
    gauges: OperatorMetrics,
}

impl Ledger {
    /// Rebuilds the state from a store. Only the records with no date and the latest days are read,
    /// so a restart takes no longer as the journal grows.
    pub fn recover(store: Store, config: &OperatorConfig, gauges: OperatorMetrics) -> Result<Self> {
        let journal = Journal::new(store);
        let days = journal.dates()?;
        let RecoveryDates {
            days: recent,
            trades,
        } = RecoveryDates::of(&days, &journal.trade_dates()?);
        let dates: BTreeMap<Date, u64> = days.into_iter().collect();
        let latest = recent.iter().flatten().next_back().copied();
        let mut market = replay(&journal, &recent, &trades, u64::MAX)?;
        market.mark_opened(dates.keys().copied());
        let signer = match market.roster() {
            Some(roster) => signer_for(roster, config)?,
            None => config.signer.clone(),
        };
        let head = journal.head()?;
        let mut ledger = Self {
            journal,
            market,
            yesterday: None,
            dates,
            signer,
            head,
            pending: Vec::new(),
            enrolled_at: 0,
            gauges,
        };
        if let Some(date) = latest {
            ledger.yesterday = ledger.day_before(date)?;
        }
        Ok(ledger)
    }

    pub fn journal(&self) -> &Journal<MarketEvent> {
        &self.journal
    }

    pub fn market(&self) -> &Market {
        &self.market
    }

    pub fn enrolled_at(&self) -> u64 {
        self.enrolled_at
    }

    /// The digest of a home's plan for the day before `date`, with its trades in it.
    pub fn plan_before(&self, date: Date, id: &HouseholdId) -> Option<Hash> {
        if let Some(plan) = self.market.plan(date.yesterday().ok()?) {
            return plan.standing(&Party::Home(id.clone()));
        }
        let player = self.yesterday()?.player(id)?;
        (!player.silent).then(|| player.standing.digest())
    }

    pub fn roster(&self) -> Option<&Roster> {
        self.market.roster()
    }

    pub fn game(&self) -> Option<&Game> {
        self.market.game()
    }

    pub fn yesterday(&self) -> Option<&Game> {
        self.yesterday.as_ref()
    }

    pub fn dates(&self) -> &BTreeMap<Date, u64> {
        &self.dates
    }

    pub fn signer(&self) -> &Signer {
        &self.signer
    }

    pub fn head(&self) -> Head {
        self.head
    }

    pub fn has_pending(&self) -> bool {
        !self.pending.is_empty()
    }

    /// Returns the game of a day that was opened, or the breach that voids it. `None` if the day
    /// was never opened.
    pub fn day(&self, date: Date) -> Result<Option<Result<Cow<'_, Game>, Breach>>> {
        let Some(&last) = self.dates.get(&date) else {
            return Ok(None);
        };
        match self.game() {
            Some(game) if game.date() == date => Ok(Some(Ok(Cow::Borrowed(game)))),
            _ => {
                let game = replay(&self.journal, &[None, Some(date)], &[], last)?.into_game();
                Ok(game.map(|it| it.map(Cow::Owned)))
            }
        }
    }

    /// Writes the record that founds the community, unless the journal has one.
    pub fn found(&mut self, config: &OperatorConfig) -> Result<()> {
        if self.roster().is_some() {
            return Ok(());
        }
        // The record names settlement's oldest key, because settlement may have billed under it
        // before there was any market.
        let first = config
            .settlement
            .former
            .first()
            .unwrap_or(&config.settlement.key);
        let (operator, settlement) = (self.signer.public().clone(), first.clone());
        self.write(
            None,
            MarketEvent::Founded {
                community: config.community.clone(),
                operator,
                settlement,
            },
            config.clock.now(),
        )
    }

    /// Writes the record of a restore, if the store was rebuilt since the last record.
    pub fn record_restore(&mut self, now: Timestamp) -> Result<()> {
        match self
            .journal
            .unrecorded_restore()?
            .filter(|_| self.roster().is_some())
        {
            Some(restore) => self.write(None, MarketEvent::Restored(restore), now),
            None => Ok(()),
        }
    }

    pub fn record_service_keys(&mut self, config: &OperatorConfig) -> Result<()> {
        let roster = self.roster().context("the community is not founded")?;
        let later = config
            .settlement
            .all()
            .skip_while(|key| **key != roster.settlement.key);
        let settlement = later.skip(1).map(|key| MarketEvent::ServiceKeyReplaced {
            role: Role::Settlement,
            key: key.clone(),
            endorsements: config.settlement.endorsements.clone(),
        });
        let own = config.signer.public();
        let operator = (*own != roster.operator.key).then(|| MarketEvent::ServiceKeyReplaced {
            role: Role::Operator,
            key: own.clone(),
            endorsements: Vec::new(),
        });
        let events: Vec<_> = settlement.chain(operator).collect();
        (events.into_iter()).try_for_each(|event| self.write(None, event, config.clock.now()))?;
        self.signer = config.signer.clone();
        Ok(())
    }

    pub fn enrol(
        &mut self,
        members: &BTreeMap<HouseholdId, PartyListing>,
        now: Timestamp,
    ) -> Result<()> {
        let roster = self.roster().context("the community is not founded")?;
        let mut events = roster.changes(members).into_iter();
        events.try_for_each(|event| self.write(None, event, now))
    }

    pub fn enrol_suppliers(
        &mut self,
        suppliers: &BTreeMap<SupplierId, PublicKey>,
        now: Timestamp,
    ) -> Result<()> {
        let roster = self.roster().context("the community is not founded")?;
        let mut events = roster.supplier_changes(suppliers).into_iter();
        events.try_for_each(|event| self.write(None, event, now))
    }

    pub fn open(&mut self, mut opening: Opening, now: Timestamp) -> Result<()> {
        let date = opening.terms.day.date();
        self.yesterday = self.day_before(date)?;
        let rule_set = RuleSet::NEWEST;
        if self.roster().is_some_and(|it| it.rule_set < rule_set) {
            self.write(None, MarketEvent::RulesAdopted { rule_set }, now)?;
        }
        let charge = opening
            .terms
            .sharing()
            .and_then(|it| it.rules.community_peak);
        let same_month = self.yesterday.as_ref().filter(|_| date.day() > 1);
        opening.month_peak_w = charge.and(same_month.map(Game::month_peak_w));
        let members = opening.terms.members_mut().map(std::mem::take);
        self.write(Some(date), MarketEvent::Opened(Box::new(opening)), now)?;
        (members.into_iter().flat_map(MemberList::into_parts))
            .try_for_each(|part| self.write(Some(date), MarketEvent::Contracted(part), now))
    }

    /// Adds an event to the open day.
    pub fn record(&mut self, event: MarketEvent, now: Timestamp) -> Result<()> {
        let date = self.game().context("no day is open")?.date();
        self.write(Some(date), event, now)
    }

    pub fn record_trade(&mut self, date: Date, event: TradeEvent, now: Timestamp) -> Result<()> {
        self.write(Some(date), MarketEvent::Trade(event), now)
    }

    pub fn record_update(&mut self, message: Signed<PlanUpdate>, now: Timestamp) -> Result<()> {
        match self.market.takes(&message) {
            true => self.write(Some(message.date), MarketEvent::Replanned { message }, now),
            false => Ok(()),
        }
    }

    pub fn commit(&mut self) -> Result<()> {
        self.gauges
            .sync_seconds
            .observe_closure_duration(|| self.journal.append(&self.pending))?;
        for record in self.pending.drain(..) {
            let day = record.date.filter(|_| !record.event.is_trade());
            self.dates.extend(day.map(|date| (date, record.number)));
            self.gauges.count(&record.event);
        }
        self.show();
        Ok(())
    }

    /// Brings the metrics up to date.
    pub fn show(&self) {
        let closed = self.dates.keys().rfind(|date| {
            self.game()
                .is_none_or(|game| game.date() != **date || game.closing().is_some())
        });
        self.gauges.show(&self.market, self.head, closed.copied());
    }

    fn write(&mut self, date: Option<Date>, event: MarketEvent, now: Timestamp) -> Result<()> {
        let record = self.head.extend(now, date, event, &self.signer);
        self.market
            .apply(&record)
            .context("the operator stopped before it wrote a record against the rules")?;
        if date.is_none() {
            self.enrolled_at = record.number;
        }
        self.pending.push(record);
        Ok(())
    }

    fn day_before(&self, date: Date) -> Result<Option<Game>> {
        let before = date.yesterday().ok().map(|before| self.day(before));
        Ok(before
            .transpose()?
            .flatten()
            .and_then(Result::ok)
            .map(Cow::into_owned))
    }
}

fn replay(
    journal: &Journal<MarketEvent>,
    days: &[Option<Date>],
    trades: &[Date],
    last: u64,
) -> Result<Market> {
    Ok(
        Market::default().replay(journal.read_with_trades(days, trades)?, last, |breach| {
            journal.store().damaged(breach)
        })?,
    )
}

/// Returns the signer whose key the journal expects on its next record, and fails if the journal
/// belongs to another community or other keys.
fn signer_for(roster: &Roster, config: &OperatorConfig) -> Result<Signer> {
    ensure!(
        roster.community == config.community,
        "this journal belongs to {:?}, not to {:?}: use another data folder",
        roster.community,
        config.community
    );
    ensure!(
        config.settlement.holds(&roster.settlement.key),
        "the journal's settlement key, {}, is not in public.json: use the community's own keys folder",
        roster.settlement.key
    );
    match [&config.signer]
        .into_iter()
        .chain(&config.former_signer)
        .find(|signer| *signer.public() == roster.operator.key)
    {
        Some(signer) => Ok(signer.clone()),
        None => bail!(
            "the journal is signed by {}, and the keys folder lacks that key: use the community's own keys folder",
            roster.operator.key
        ),
    }
}
