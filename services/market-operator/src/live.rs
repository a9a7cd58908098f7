//! During a day of sharing, adds up the homes' reports and tells all homes the sum each minute. It runs
//! on a task of its own, so that it never waits for tomorrow's game. Nothing here is stored, and changed
//! plans are handed to the operator for the journal.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use jiff::SignedDuration;
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use tokio::time::{Instant, timeout_at};
use wattcommons_bus::{Message, SharedBus};
use wattcommons_market::{Market, TradingPlan};
use wattcommons_model::{HouseholdId, limits};
use wattcommons_protocol::{
    LIVE_HOLDS, LiveReport, MESSAGE_BYTES, PlanUpdate, PublicKey, Signed, Signer, Subjects,
};
use wattcommons_runtime::{WallClock, blocking};

use crate::metrics::OperatorMetrics;
use crate::writer::LeaseStatus;

const EVERY: SignedDuration = SignedDuration::from_mins(1);
/// The shortest pause between two sums, which only a sped-up clock reaches.
const SHORTEST: Duration = Duration::from_millis(20);
/// The most messages that one home may send between two sums.
const MOST_MESSAGES: u32 = 8;

/// The operator's end of the task.
pub(crate) struct LiveDays {
    known: watch::Sender<Arc<KnownDays>>,
    /// The dates of the closed days in `known`, and the record of the latest change of members.
    basis: (Vec<jiff::civil::Date>, u64),
    pub updates: mpsc::Receiver<Signed<PlanUpdate>>,
    /// Dropping the set ends the task.
    pub task: JoinSet<Result<()>>,
}

/// The closed days of sharing, and each home with its key, by the subject that it reports on.
#[derive(Default)]
struct KnownDays {
    plans: Vec<TradingPlan>,
    homes: HashMap<String, (HouseholdId, PublicKey)>,
    signer: Option<Signer>,
}

pub(crate) struct LiveHub {
    pub community: String,
    pub bus: SharedBus,
    pub clock: WallClock,
    pub tenure: LeaseStatus,
    pub gauges: OperatorMetrics,
}

impl LiveDays {
    pub fn start(hub: LiveHub) -> Self {
        let (known, (sender, updates)) =
            (watch::Sender::default(), mpsc::channel(limits::HOUSEHOLDS));
        let mut task = JoinSet::new();
        task.spawn(hub.run(known.subscribe(), sender));
        Self {
            known,
            basis: Default::default(),
            updates,
            task,
        }
    }

    /// Tells the task of any new day or change of members.
    pub fn show(&mut self, market: &Market, enrolled_at: u64, signer: &Signer) {
        let plans = || market.plans().filter(|it| it.terms.sharing().is_some());
        let basis = (plans().map(|it| it.terms.day.date()).collect(), enrolled_at);
        let Some(roster) = market.roster().filter(|_| basis != self.basis) else {
            return;
        };
        let subjects = Subjects::new(&roster.community);
        let homes = (roster.members.iter())
            .map(|(id, it)| (subjects.live(Some(id)), (id.clone(), it.key.clone())));
        self.known.send_replace(Arc::new(KnownDays {
            plans: plans().cloned().collect(),
            homes: homes.collect(),
            signer: Some(signer.clone()),
        }));
        self.basis = basis;
    }
}

impl LiveHub {
    async fn run(
        self,
        mut known: watch::Receiver<Arc<KnownDays>>,
        updates: mpsc::Sender<Signed<PlanUpdate>>,
    ) -> Result<()> {
        // A community that never shares needs no permission for these subjects.
        known.wait_for(|it| !it.plans.is_empty()).await?;
        let subjects = Subjects::new(&self.community);
        let mut inbox = self.bus.subscribe(subjects.live(None)).await?;
        let mut reports = HashMap::new();
        loop {
            let due = Instant::now() + self.clock.until(self.clock.now() + EVERY).max(SHORTEST);
            let (days, mut counts) = (known.borrow().clone(), HashMap::<String, u32>::new());
            while Instant::now() < due
                && let Ok(messages) = timeout_at(due, inbox.next_batch(256)).await
            {
                blocking(|| {
                    for message in messages? {
                        let count = counts.entry(message.subject.clone()).or_default();
                        *count += 1;
                        let heard = match *count {
                            ..=MOST_MESSAGES => self.hear(&message, &days, &mut reports, &updates),
                            _ => Err("rate"),
                        };
                        heard.unwrap_or_else(|reason| self.gauges.dropped(reason));
                    }
                    anyhow::Ok(())
                })?;
            }
            let outlook = blocking(|| {
                TradingPlan::outlook(&days.plans, &self.community, &reports, self.clock.now())
            });
            self.gauges.live.show(outlook.as_ref());
            if let Some((outlook, signer)) = outlook
                .zip(days.signer.as_ref())
                .filter(|_| self.tenure.is_held())
            {
                let signed = Signed::new(outlook, signer).to_bytes();
                self.bus.publish(subjects.outlook(), signed.into()).await?;
            }
        }
    }

    /// Takes one message, or returns the reason for which it is dropped.
    fn hear(
        &self,
        message: &Message,
        days: &KnownDays,
        reports: &mut HashMap<HouseholdId, LiveReport>,
        updates: &mpsc::Sender<Signed<PlanUpdate>>,
    ) -> Result<(), &'static str> {
        let (id, key) = days.homes.get(&message.subject).ok_or("stranger")?;
        if message.payload.len() > MESSAGE_BYTES {
            return Err("size");
        }
        if let Ok(update) = Signed::<PlanUpdate>::parse(&message.payload) {
            let is_own = update.household == *id && update.is_by(key);
            return match is_own {
                true => updates.try_send(update).map_err(|_| "rate"),
                false => Err("signature"),
            };
        }
        let report = Signed::<LiveReport>::parse(&message.payload).map_err(|_| "unreadable")?;
        if (&report.household, &report.community) != (id, &self.community) || !report.is_by(key) {
            return Err("signature");
        }
        let is_power = |watts: i64| watts.unsigned_abs() <= limits::FEEDER_W;
        let is_sound = report.expected.iter().all(|it| it.within_limit())
            && report.power_w.is_none_or(is_power)
            && report.headroom_w.is_none_or(|it| it >= 0 && is_power(it));
        let is_new = reports.get(id).is_none_or(|last| last.at < report.at);
        if !is_sound {
            return Err("unreadable");
        } else if !is_new || self.clock.now().duration_since(report.at).abs() > LIVE_HOLDS {
            return Err("stale");
        }
        reports.insert(id.clone(), LiveReport::clone(&report));
        Ok(())
    }
}
