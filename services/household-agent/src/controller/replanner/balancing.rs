//! Between two plans, a home's batteries and chargers answer its share of the community's balance. With
//! no signal they answer the home's own meter. Powers are in kW.

use std::collections::BTreeMap;

use jiff::{SignedDuration, Timestamp};
use wattcommons_devices::control::{Balances, ControlState, Following, Leeway, Reason};
use wattcommons_planner::Replanned;
use wattcommons_protocol::CommunityOutlook;

use super::Mean;
use crate::memory::DeclaredDay;

const REPORT_EVERY: SignedDuration = SignedDuration::from_mins(1);
/// How long the power at the meter counts.
const METER_HOLDS: SignedDuration = SignedDuration::from_mins(5);

#[derive(Default)]
pub(super) struct Balancing {
    /// The meter's last power, each device's power at that time, and that time.
    heard: Option<(f64, Vec<f64>, Timestamp)>,
    /// The means since the last report, of the meter and of each device.
    minute: (Mean, Vec<Mean>),
    reported_at: Option<Timestamp>,
    /// Each device's mean power, and the followers' headroom in watts, as of the last report.
    reported: Option<(Vec<f64>, i64)>,
    /// The time of the last outlook and its balance, while it is fresh.
    signal: Option<(Timestamp, i64)>,
    /// The devices' powers that went into that balance, and the home's part of it.
    part: Option<(Vec<f64>, f64)>,
}

/// A battery or a charger that has guidance for the present slot.
pub(super) struct Follower {
    device: usize,
    following: Following,
    planned_kw: f64,
    leeway: Leeway,
    /// Whether a change of its power would take effect. It would not at a limit or under an override.
    can_move: bool,
}

/// Returns the devices that may answer the meters in this slot. `states` are in the order of the plan.
pub(super) fn followers<'a>(
    setup: &DeclaredDay,
    course: &Replanned,
    slot: usize,
    states: impl Iterator<Item = Option<&'a ControlState>>,
) -> Vec<Follower> {
    let follower = |(device, state): (usize, Option<&ControlState>)| {
        let state = state.filter(|it| it.plugged != Some(false))?;
        let planned_kw = setup.terms.day.kw(course.plan.devices[device][slot]);
        Some(Follower {
            following: *course.store(device)?.following.get(slot)?,
            leeway: setup.home.devices[device].controls().leeway(planned_kw)?,
            can_move: matches!(state.command.reason, Reason::Plan | Reason::HomeLimit),
            planned_kw,
            device,
        })
    };
    states.enumerate().filter_map(follower).collect()
}

impl Balancing {
    pub fn hear(&mut self, meter_kw: f64, powers: Vec<f64>, now: Timestamp) {
        let (meter, devices) = &mut self.minute;
        meter.add(meter_kw);
        devices.resize(powers.len(), Mean::default());
        (devices.iter_mut().zip(&powers)).for_each(|(mean, kw)| mean.add(*kw));
        self.heard = Some((meter_kw, powers, now));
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
            let both = outlook.zip(self.reported.clone());
            self.part =
                both.map(|(it, (kw, headroom_w))| (kw, it.balance.part_w(headroom_w) / 1e3));
        }
    }

    /// Ends a minute. Returns the mean power and the headroom to report, in watts.
    pub fn report(
        &mut self,
        followers: &[Follower],
        sends_power: bool,
        now: Timestamp,
    ) -> (Option<i64>, Option<i64>) {
        let (meter, devices) = std::mem::take(&mut self.minute);
        let power_kw = meter.value().or(self.meter_kw(now)).filter(|_| sends_power);
        let is_surplus = self.signal.is_some_and(|(_, balance_w)| balance_w < 0);
        let moves = followers.iter().map(|it| {
            let all = match is_surplus {
                true => it.leeway.most_kw,
                false => it.leeway.least_kw,
            };
            let change = self.power(it, Some(all), followers) - self.heard_kw(it.device);
            if it.can_move { change.abs() } else { 0.0 }
        });
        let headroom_kw = power_kw.and(moves.reduce(|a, b| a + b));
        let headroom_w = headroom_kw.map(|kw| (kw * 1e3) as i64);
        let heard = self.heard.iter().flat_map(|it| &it.1).enumerate();
        let means = heard.map(|(at, kw)| devices.get(at).and_then(|it| it.value()).unwrap_or(*kw));
        self.reported = headroom_w.map(|it| (means.collect(), it));
        self.reported_at = Some(now);
        (power_kw.map(|kw| (kw * 1e3).round() as i64), headroom_w)
    }

    pub fn wanted(&self, followers: &[Follower], now: Timestamp) -> BTreeMap<usize, f64> {
        let power = |it: &Follower| {
            let part = self.part.as_ref();
            let community = part.map(|(kw, part)| kw[it.device] - part * share(followers));
            (it.device, self.power(it, community, followers))
        };
        let guided = followers.iter().filter(|_| self.meter_kw(now).is_some());
        guided.map(power).collect()
    }

    fn power(&self, device: &Follower, community: Option<f64>, all: &[Follower]) -> f64 {
        let meter_kw = self.heard.as_ref().map_or(0.0, |it| it.0);
        let home = self.heard_kw(device.device) - meter_kw * share(all);
        let zero = Balances {
            home,
            community: community.unwrap_or(home),
        };
        (device.following).power_kw(device.planned_kw, zero, device.leeway)
    }
}

/// Returns the part of a balance that each of a home's followers answers. If each answered all of it,
/// they would overshoot together.
fn share(followers: &[Follower]) -> f64 {
    1.0 / followers.iter().filter(|it| it.can_move).count().max(1) as f64
}
