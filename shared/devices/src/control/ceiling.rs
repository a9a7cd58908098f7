//! Shares out what a home's devices may draw, under its connection and the grid operator's limit.

use std::cmp::Reverse;

use super::Situation;
use super::command::{Load, Need, Reason};
use super::conditions::HomeConditions;
use super::state::ControlState;

/// Plans are in whole watt-hours, so they may pass a limit by this much.
const ROUNDING_KW: f64 = 0.012;
/// What a device with no least power gets before any other gets more than it needs to run.
const TRICKLE_KW: f64 = 0.5;
/// After this many minutes, the others make room for a device that draws more than it is told.
const PATIENCE_MINUTES: i64 = 2;
/// A device that a limit has stopped stays off this long, or an oven's thermostat would switch it too.
const REST_MINUTES: f64 = 5.0;

struct Claim {
    device: usize,
    least_kw: f64,
    wanted_kw: f64,
}

/// Returns the most that each device may draw, given the states that the devices would have with no
/// limit. The list is empty if the home has no limit.
pub(super) fn ceilings(
    devices: &[(Situation<'_>, ControlState)],
    wanted: &[ControlState],
    home: &HomeConditions,
) -> Vec<f64> {
    let Some(mut left_kw) = allowance_kw(devices, wanted, home) else {
        return Vec::new();
    };
    let mut ceilings = vec![f64::INFINITY; devices.len()];
    let (mut claims, mut excesses) = (Vec::new(), vec![0.0; devices.len()]);
    for (device, ((at, before), next)) in devices.iter().zip(wanted).enumerate() {
        let load = at.device.load();
        let wanted_kw = next.command.claimed_kw(load);
        if let Some(kw) = next.measured_kw()
            && next.has_strayed_for(PATIENCE_MINUTES, at.now)
        {
            excesses[device] = (kw - before.command.kw().max(0.0)).max(0.0);
        }
        let (least_kw, need) = match load {
            _ if wanted_kw <= 0.0 => continue,
            _ if is_resting(at, before) => {
                ceilings[device] = 0.0;
                continue;
            }
            Load::Adjustable { least_kw, need, .. } => (least_kw.min(wanted_kw), need),
            _ if before.command.is_on() => {
                left_kw -= wanted_kw;
                continue;
            }
            _ => (wanted_kw, Need::Travel),
        };
        let rank = (
            !next.is_unplugged(),
            before.command.is_on() && at.device.must_go_on(at, before),
            next.command.reason == Reason::Override,
            need,
            before.command.is_on(),
        );
        let claim = Claim {
            device,
            least_kw,
            wanted_kw,
        };
        claims.push((Reverse(rank), claim));
    }
    claims.sort_by_key(|(rank, _)| *rank);
    let claims: Vec<Claim> = claims.into_iter().map(|(_, claim)| claim).collect();
    let fair = share(left_kw, &claims);
    let squeezed = share(left_kw - excesses.iter().sum::<f64>(), &claims);
    for ((claim, fair), squeezed) in claims.iter().zip(fair).zip(squeezed) {
        let obeys = excesses[claim.device] == 0.0;
        ceilings[claim.device] = if obeys { squeezed.min(fair) } else { fair };
    }
    ceilings
}

/// Rounds a power down to 100 W, so that a restless meter does not move it.
pub(super) fn round_down(kw: f64) -> f64 {
    (kw * 10.0 + 1e-6).floor() / 10.0
}

fn is_resting(at: &Situation<'_>, before: &ControlState) -> bool {
    (before.command.on, before.command.reason) == (Some(false), Reason::HomeLimit)
        && before.switched_within(REST_MINUTES, at.now)
}

/// Returns what the devices may draw together. Under the grid operator's limit, the home's own
/// power comes on top only as far as the meter shows it.
fn allowance_kw(
    devices: &[(Situation<'_>, ControlState)],
    wanted: &[ControlState],
    home: &HomeConditions,
) -> Option<f64> {
    let (mut solar_kw, mut stored_kw) = (0.0, 0.0);
    for ((at, _), next) in devices.iter().zip(wanted) {
        if at.device.load() == Load::Generator {
            solar_kw -= at.planned_kw().unwrap_or(0.0);
        } else {
            let told = next.command.kw();
            stored_kw -= next.measured_kw().unwrap_or(told).max(told).min(0.0);
        }
    }
    let expected_kw = home.undriven_kw.map(|kw| kw - solar_kw);
    let rest_kw = home.rest_kw.or(expected_kw).unwrap_or(0.0);
    let connected = (home.limits.connection_kw).map(|kw| kw - rest_kw + stored_kw);
    let own_kw = home.rest_kw.map_or(0.0, |kw| (stored_kw - kw).max(0.0));
    let dimmed = home.dimmed_kw.map(|kw| kw + own_kw);
    connected.into_iter().chain(dimmed).reduce(f64::min)
}

/// Gives each claim in turn enough to run, if that much is left, and then each in turn the rest.
fn share(mut left_kw: f64, claims: &[Claim]) -> Vec<f64> {
    if claims.iter().map(|it| it.wanted_kw).sum::<f64>() <= left_kw + ROUNDING_KW {
        return claims.iter().map(|it| it.wanted_kw).collect();
    }
    let start = |claim: &Claim| {
        let trickle = TRICKLE_KW.min(claim.wanted_kw).min(round_down(left_kw));
        let kw = claim.least_kw.max(trickle);
        let kw = if kw <= left_kw + 1e-6 { kw } else { 0.0 };
        left_kw -= kw;
        kw
    };
    let mut grants: Vec<f64> = claims.iter().map(start).collect();
    for (claim, kw) in claims.iter().zip(&mut grants).filter(|(_, kw)| **kw > 0.0) {
        let raised = claim.wanted_kw.min(round_down(*kw + left_kw)).max(*kw);
        left_kw -= raised - *kw;
        *kw = raised;
    }
    grants
}
