//! Adds up the homes' live reports on a day of sharing. A live operator and the back-test both tell the
//! homes this sum.

use std::collections::HashMap;

use jiff::Timestamp;
use wattcommons_model::sharing::LiveBalance;
use wattcommons_model::{HouseholdId, Wh, add_load};
use wattcommons_protocol::{CommunityOutlook, LIVE_HOLDS, LIVE_VERSION, LiveReport};

use super::TradingPlan;

impl TradingPlan {
    /// Returns the sum for the one of these `days` that holds `now`. A home that has not reported counts
    /// with its day-ahead plans, and today's stands in for tomorrow's.
    pub fn outlook(
        days: &[Self],
        community: &str,
        reports: &HashMap<HouseholdId, LiveReport>,
        now: Timestamp,
    ) -> Option<CommunityOutlook> {
        let (today, slot) = (days.iter()).find_map(|it| Some((it, it.terms.day.slot_at(now)?)))?;
        let (day, slots) = (&today.terms.day, today.total.len());
        let tomorrow = day.date().tomorrow().ok();
        let next = (days.iter()).find(|it| tomorrow == Some(it.terms.day.date()));
        let mut outlook = CommunityOutlook {
            version: LIVE_VERSION,
            community: community.to_owned(),
            at: now,
            date: day.date(),
            total: vec![Wh(0); day.slots_with_next()],
            planning: 0,
            ceiling: today.total.iter().copied().fold(Wh(0), Wh::max),
            balance: LiveBalance::default(),
        };
        for (id, home) in &today.homes {
            let report = reports
                .get(id)
                .filter(|it| it.date == day.date() && it.expected.len() == outlook.total.len());
            let expected = match report {
                Some(report) => &report.expected,
                None => {
                    let tomorrow = next.and_then(|it| it.homes.get(id)).unwrap_or(home);
                    add_load(&mut outlook.total[slots..], &tomorrow.load);
                    &home.load
                }
            };
            add_load(&mut outlook.total, expected);
            let fresh = report.filter(|it| now.duration_since(it.at) <= LIVE_HOLDS);
            outlook.planning += u32::from(fresh.is_some() && home.flexible);
            let expected_w = (day.kw(expected[slot]) * 1e3) as i64;
            let live = fresh.and_then(|it| Some((it.power_w?, it.headroom_w)));
            let (power_w, headroom_w) = live.unwrap_or((expected_w, None));
            outlook.balance.add(power_w, headroom_w);
        }
        Some(outlook)
    }
}
