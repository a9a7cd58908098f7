//! Between two plans, a home's batteries answer its share of the community's balance. With no signal they
//! answer the home's own meter. Powers are in kW.

use std::collections::BTreeMap;

use jiff::{SignedDuration, Timestamp};
use wattcommons_devices::Device;
use wattcommons_devices::control::{Balances, ControlState, Following, Reason};
use wattcommons_planner::Replanned;
use wattcommons_protocol::CommunityOutlook;

use super::Mean;
use crate::equipment::named;
use crate::memory::DeclaredDay;

const REPORT_EVERY: SignedDuration = SignedDuration::from_mins(1);
/// How long the power at the meter counts.
const METER_HOLDS: SignedDuration = SignedDuration::from_mins(5);

#[derive(Default)]
pub(super) struct Balancing {
    /// The meter's last power, each device's power at that time, and that time.
    heard: Option<(f64, Vec<f64>, Timestamp)>,
    /// The means since the last report, of the meter and of the batteries together.
    minute: (Mean, Mean),
    reported_at: Option<Timestamp>,
    /// The batteries' mean power and their headroom in watts, as of the last report.
    reported: Option<(f64, i64)>,
    /// The time of the last outlook and its balance, while it is fresh.
    signal: Option<(Timestamp, i64)>,
    /// The batteries' power that answers the home's part of that balance.
    answer_kw: Option<f64>,
}

/// A battery that has guidance for the present slot.
pub(super) struct GuidedBattery {
    device: usize,
    following: Following,
    planned_kw: f64,
    range_kw: (f64, f64),
    /// Whether it does as it is asked, and is not overridden, blind, or out of writes.
    obeys: bool,
    /// Whether it is as full or as empty as it may be.
    is_at_limit: bool,
}

impl Balancing {
    pub fn hear(&mut self, meter_kw: f64, powers: &[f64], course: &Replanned, now: Timestamp) {
        self.minute.0.add(meter_kw);
        self.minute
            .1
            .add(course.stores.iter().map(|it| powers[it.device]).sum());
        self.heard = Some((meter_kw, powers.to_vec(), now));
    }

    pub fn meter_kw(&self, now: Timestamp) -> Option<f64> {
        let (kw, _, at) = self.heard.as_ref()?;
        (now.duration_since(*at).abs() < METER_HOLDS).then_some(*kw)
    }

    /// Returns a device's power when the meter was last heard.
    pub fn heard_kw(&self, device: usize) -> f64 {
        self.heard.as_ref().map_or(0.0, |it| it.1[device])
    }

    pub fn is_answering(&self) -> bool {
        self.reported.is_some()
    }

    pub fn is_report_due(&self, now: Timestamp) -> bool {
        (self.reported_at).is_none_or(|at| now.duration_since(at).abs() >= REPORT_EVERY)
    }

    /// A new balance is answered from the power that went into it, so that none is answered twice.
    pub fn hear_outlook(&mut self, outlook: Option<&CommunityOutlook>) {
        let signal = outlook.map(|it| (it.at, it.balance.power_w));
        if std::mem::replace(&mut self.signal, signal) != signal {
            let both = outlook.zip(self.reported);
            self.answer_kw =
                both.map(|(it, (kw, headroom_w))| kw - it.balance.part_w(headroom_w) / 1e3);
        }
    }

    pub fn batteries(
        &self,
        setup: &DeclaredDay,
        course: &Replanned,
        slot: usize,
        states: &BTreeMap<String, ControlState>,
    ) -> Vec<GuidedBattery> {
        let guided =
            named(&setup.home.devices)
                .enumerate()
                .filter_map(|(device, (name, described))| {
                    let (Device::Battery(unit), reason) =
                        (described, states.get(&name)?.command.reason)
                    else {
                        return None;
                    };
                    Some(GuidedBattery {
                        device,
                        following: *course.store(device)?.following.get(slot)?,
                        planned_kw: setup.terms.day.kw(course.plan.devices[device][slot]),
                        range_kw: (-unit.delivers_kw(), unit.power_kw),
                        obeys: matches!(reason, Reason::Plan | Reason::Limit | Reason::HomeLimit),
                        is_at_limit: reason == Reason::Limit,
                    })
                });
        guided.collect()
    }

    /// Ends a minute. Returns the mean power and the headroom to report, in watts.
    pub fn report(
        &mut self,
        batteries: &[GuidedBattery],
        sends_power: bool,
        now: Timestamp,
    ) -> (Option<i64>, Option<i64>) {
        let (meter, stores) = std::mem::take(&mut self.minute);
        let heard: f64 = batteries.iter().map(|it| self.heard_kw(it.device)).sum();
        let power_kw = meter.value().or(self.meter_kw(now)).filter(|_| sends_power);
        let balance_w = self.signal.map_or(0, |it| it.1);
        let moves = batteries.iter().filter(|it| it.obeys).map(|it| {
            let all = if balance_w < 0 {
                it.range_kw.1
            } else {
                it.range_kw.0
            };
            let (wanted, kw) = (self.power(it, Some(all)), self.heard_kw(it.device));
            // A battery at its limit was stopped on its way to the same answer.
            if it.is_at_limit {
                0.0
            } else {
                (wanted - kw).abs()
            }
        });
        let headroom_w = power_kw
            .and(moves.reduce(|a, b| a + b))
            .map(|kw| (kw * 1e3) as i64);
        self.reported = headroom_w.map(|it| (stores.value().unwrap_or(heard), it));
        self.reported_at = Some(now);
        (power_kw.map(|kw| (kw * 1e3).round() as i64), headroom_w)
    }

    pub fn wanted(&self, batteries: &[GuidedBattery], now: Timestamp) -> BTreeMap<usize, f64> {
        let each = self.answer_kw.map(|kw| kw / batteries.len() as f64);
        let guided = batteries.iter().filter(|_| self.meter_kw(now).is_some());
        // Several batteries that each answered the whole meter would overshoot together.
        let damped = |it: &GuidedBattery| match each {
            Some(_) => self.power(it, each),
            None => {
                let kw = self.heard_kw(it.device);
                kw + (self.power(it, None) - kw) / batteries.len() as f64
            }
        };
        guided.map(|it| (it.device, damped(it))).collect()
    }

    fn power(&self, battery: &GuidedBattery, community: Option<f64>) -> f64 {
        let home = self.heard_kw(battery.device) - self.heard.as_ref().map_or(0.0, |it| it.0);
        let zero = Balances {
            home,
            community: community.unwrap_or(home),
        };
        (battery.following.power(battery.planned_kw, zero))
            .clamp(battery.range_kw.0, battery.range_kw.1)
    }
}
