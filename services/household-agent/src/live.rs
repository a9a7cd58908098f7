//! Carries a home's reports to the operator during a day of sharing, and the community's outlook back.
//! The driver never waits for it, and does without it while NATS or the operator is away.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use jiff::Timestamp;
use jiff::civil::Date;
use tokio::sync::{mpsc, watch};
use wattcommons_bus::SharedBus;
use wattcommons_model::{HouseholdId, Wh};
use wattcommons_protocol::{
    CommunityOutlook, LIVE_HOLDS, LIVE_VERSION, LiveReport, PlanUpdate, Signed, Signer, Subjects,
};

use crate::AgentConfig;
use crate::hosted_home::from_operator;

/// The latest change of plan of today and of yesterday is sent again after this many reports, in case it
/// was lost.
const REPEAT_AFTER: u32 = 15;
const QUEUE: usize = 64;

/// The driver's end.
pub struct LiveEnd {
    /// Whether the member has agreed to send the home's power each minute.
    pub(crate) sends_power: bool,
    outlook: watch::Receiver<Option<CommunityOutlook>>,
    outgoing: mpsc::Sender<HomeNews>,
}

/// The end that uses the bus.
pub struct LiveLink {
    pub(crate) outlook: watch::Sender<Option<CommunityOutlook>>,
    pub(crate) outgoing: mpsc::Receiver<HomeNews>,
}

pub(crate) enum HomeNews {
    Minute(MinuteNews),
    Replanned {
        date: Date,
        slot: usize,
        load: Vec<Wh>,
        shift: Vec<Wh>,
    },
}

pub(crate) struct MinuteNews {
    pub at: Timestamp,
    pub date: Date,
    pub expected: Vec<Wh>,
    pub power_w: Option<i64>,
    pub headroom_w: Option<i64>,
}

impl MinuteNews {
    pub fn report(self, community: &str, id: &HouseholdId) -> LiveReport {
        LiveReport {
            version: LIVE_VERSION,
            community: community.to_owned(),
            household: id.clone(),
            at: self.at,
            date: self.date,
            expected: self.expected,
            power_w: self.power_w,
            headroom_w: self.headroom_w,
        }
    }
}

pub fn live_channel(sends_power: bool) -> (LiveEnd, LiveLink) {
    let ((sender, outlook), (outgoing, receiver)) = (watch::channel(None), mpsc::channel(QUEUE));
    let end = LiveEnd {
        sends_power,
        outlook,
        outgoing,
    };
    let link = LiveLink {
        outlook: sender,
        outgoing: receiver,
    };
    (end, link)
}

impl LiveEnd {
    /// Returns the latest outlook, if it is fresh and fits this day.
    pub(crate) fn outlook(
        &self,
        date: Date,
        slots: usize,
        now: Timestamp,
    ) -> Option<CommunityOutlook> {
        let fits = |it: &&CommunityOutlook| {
            (it.date, it.total.len()) == (date, slots)
                && now.duration_since(it.at).abs() <= LIVE_HOLDS
        };
        self.outlook.borrow().as_ref().filter(fits).cloned()
    }

    /// News that finds the queue full is dropped, since later news replaces it.
    pub(crate) fn send(&self, news: HomeNews) {
        let _ = self.outgoing.try_send(news);
    }
}

impl LiveLink {
    /// Runs until the bus fails for good.
    pub async fn run(
        mut self,
        config: AgentConfig,
        (id, signer): (HouseholdId, Signer),
        bus: SharedBus,
    ) -> Result<()> {
        let (subjects, community) = (Subjects::new(&config.community), &config.community);
        // A home that never shares needs no permission for these subjects.
        let mut news = Some(self.outgoing.recv().await.context("the driver has ended")?);
        let mut inbox = bus.subscribe(subjects.outlook()).await?;
        let (mut updates, mut reports) = (BTreeMap::<Date, Vec<u8>>::new(), 0_u32);
        loop {
            let mut messages = Vec::new();
            match news.take() {
                Some(HomeNews::Minute(news)) => {
                    let (date, report) = (news.date, news.report(community, &id));
                    messages.push(Signed::new(report, &signer).to_bytes());
                    reports = (reports + 1) % REPEAT_AFTER;
                    updates.retain(|of, _| of.tomorrow().is_ok_and(|next| next >= date));
                    messages.extend(updates.values().filter(|_| reports == 0).cloned());
                }
                Some(HomeNews::Replanned {
                    date,
                    slot,
                    load,
                    shift,
                }) => {
                    let update = PlanUpdate {
                        version: LIVE_VERSION,
                        community: community.clone(),
                        date,
                        household: id.clone(),
                        slot,
                        load,
                        shift,
                    };
                    messages.push(Signed::new(update, &signer).to_bytes());
                    updates.insert(date, messages[0].clone());
                }
                None => {}
            }
            for message in messages {
                bus.publish(subjects.live(Some(&id)), message.into())
                    .await?;
            }
            tokio::select! {
                next = self.outgoing.recv() => news = Some(next.context("the driver has ended")?),
                message = inbox.next() => self.hear(&message?.payload, &config),
            }
        }
    }

    fn hear(&self, payload: &[u8], config: &AgentConfig) {
        let Some(outlook) = from_operator::<CommunityOutlook>(payload, config) else {
            return;
        };
        let most =
            wattcommons_model::limits::SLOT_ENERGY.0 * wattcommons_model::limits::HOUSEHOLDS as i64;
        let is_sound = (outlook.total.iter().chain([&outlook.ceiling]))
            .all(|it| (-most..=most).contains(&it.0));
        let is_new = (self.outlook.borrow().as_ref()).is_none_or(|last| last.at < outlook.at);
        if is_sound && is_new && outlook.community == config.community {
            self.outlook
                .send_replace(Some(CommunityOutlook::clone(&outlook)));
        }
    }
}
