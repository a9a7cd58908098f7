//! Bills each day that has been lived through, as it was and as it might have been.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use jiff::civil::Date;
use wattcommons_community::Community;
use wattcommons_devices::Device;
use wattcommons_model::sharing::{AllocationKey, MemberTerms, SharedBill};
use wattcommons_model::{Charge, HouseholdId, Money, Terms, Wh, add_load};

use super::BacktestRequest;
use super::day::LivedDay;
use super::foresight::Foresight;
use super::result::{
    Backtest, BacktestCosts, BacktestDay, BacktestHome, BothWays, DeviceSeries, KeyVariation,
};

/// The added battery's one-way efficiency, and the hours in which it can fill.
const ADDED_EFFICIENCY: f64 = 0.95;
const ADDED_HOURS: f64 = 2.0;

pub(super) struct Ledger {
    result: Backtest,
    keeps_series: bool,
    slots: usize,
    hours: f64,
    error: Wh,
    homes: BTreeMap<HouseholdId, HomeLedger>,
    foresight: Foresight,
    /// The home that has the added battery, and that battery's charge in watt-hours.
    added: Option<(HouseholdId, f64)>,
    /// The community's cost with the added battery, and with more PV.
    varied: [Money; 2],
    filled_days: usize,
    first_gap: Option<String>,
    gap_days: usize,
    charges_peak: bool,
}

#[derive(Default)]
struct HomeLedger {
    /// The bills alone, on its own controls, and with planning.
    bills: [Money; 3],
    by_key: [Money; KEYS.len()],
    meter: Vec<f64>,
    devices: Vec<(&'static str, Vec<f64>)>,
}

const KEYS: [AllocationKey; 5] = [
    AllocationKey::ProRata,
    AllocationKey::Static,
    AllocationKey::FlandersFixed,
    AllocationKey::FlandersRelative,
    AllocationKey::FlandersOptimal,
];

impl Ledger {
    pub fn new(request: &BacktestRequest, community: &Community, date: Date) -> Result<Self> {
        Ok(Self {
            result: Backtest {
                community: community.name().to_owned(),
                date,
                days: request.days,
                currency: community.terms(date)?.currency,
                cost: BacktestCosts::default(),
                realised_share: None,
                peak_kw: BothWays::default(),
                delivered_kwh: BothWays::default(),
                devices_kwh: BothWays::default(),
                forecast_error_kw: 0.0,
                variations: request.variations,
                battery_saving: 0.0,
                pv_saving: 0.0,
                keys: Vec::new(),
                warnings: Vec::new(),
                daily: Vec::new(),
                households: Vec::new(),
            },
            keeps_series: request.series,
            slots: 0,
            hours: 0.0,
            error: Wh(0),
            homes: BTreeMap::new(),
            foresight: Foresight::default(),
            added: None,
            varied: [Money(0); 2],
            filled_days: 0,
            first_gap: None,
            gap_days: 0,
            charges_peak: false,
        })
    }

    pub fn add(&mut self, day: &LivedDay<'_>) -> Result<()> {
        let (terms, calendar) = (&day.terms, &day.terms.day);
        let ids: Vec<_> = day.homes.iter().map(|it| &it.member.id).collect();
        let own: Vec<_> = (day.homes.iter())
            .map(|it| it.real_planner.load(&it.usual))
            .collect();
        let real: Vec<_> = day
            .homes
            .iter()
            .map(|it| it.real_planner.load(&it.taken))
            .collect();
        let (own_bills, real_bills) = (bills(terms, &ids, &own)?, bills(terms, &ids, &real)?);
        let by_key = KEYS
            .iter()
            .map(|key| bills(&under(*key, terms, &ids), &ids, &real));
        let by_key = by_key.collect::<Result<Vec<_>>>()?;

        let mut sums = [Money(0); 3];
        for (at, home) in day.homes.iter().enumerate() {
            let ledger = self.homes.entry(home.member.id.clone()).or_default();
            let amounts = [
                own_bills[at].unshared,
                own_bills[at].total(),
                real_bills[at].total(),
            ];
            for list in [&mut ledger.bills, &mut sums] {
                list.iter_mut()
                    .zip(amounts)
                    .for_each(|(sum, it)| *sum += it);
            }
            (ledger.by_key.iter_mut().zip(&by_key))
                .for_each(|(sum, bills)| *sum += bills[at].total());
            let devices = &home.real_home.devices;
            ledger
                .devices
                .resize(devices.len().max(ledger.devices.len()), ("", Vec::new()));
            (ledger.devices.iter_mut().zip(devices)).for_each(|(it, device)| it.0 = device.kind());
            if self.keeps_series {
                let lists = ledger
                    .devices
                    .iter_mut()
                    .map(|it| &mut it.1)
                    .zip(&home.taken.devices);
                for (list, energy) in lists.chain([(&mut ledger.meter, &real[at])]) {
                    list.resize(self.slots, 0.0);
                    list.extend(energy.iter().map(|it| it.kwh()));
                }
            }
            for (index, device) in devices.iter().enumerate() {
                let (sum, sign) = match device {
                    Device::Battery(_) => (&mut self.result.delivered_kwh, -1.0),
                    _ => (&mut self.result.devices_kwh, 1.0),
                };
                let [own_mode, realised] = [&home.usual, &home.taken].map(|plan| {
                    let energy = plan.devices[index].iter();
                    energy.map(|it| (sign * it.kwh()).max(0.0)).sum::<f64>()
                });
                sum.own_mode += own_mode;
                sum.realised += realised;
            }
            self.filled_days += usize::from(home.is_filled);
            self.gap_days += usize::from(home.gap.is_some());
            let gap = home
                .gap
                .map(|gap| format!("On {}, {} {gap}", calendar.date(), home.member.id));
            self.first_gap = self.first_gap.take().or(gap);
            self.charges_peak |= terms.sharing().is_some_and(|it| {
                it.contract(&home.member.id)
                    .peak
                    .or(it.rules.community_peak)
                    .is_some()
            });
        }
        let peak = |loads: &[Vec<Wh>]| calendar.kw(total(loads).into_iter().fold(Wh(0), Wh::max));
        self.result.daily.push(BacktestDay {
            date: calendar.date(),
            cost: costs(sums),
            peak_kw: BothWays {
                own_mode: peak(&own),
                realised: peak(&real),
            },
        });
        let varied = [self.with_battery(day, &real), self.with_more_pv(day, &real)];
        for (sum, loads) in self.varied.iter_mut().zip(varied) {
            *sum += bills(terms, &ids, &loads)?
                .iter()
                .map(SharedBill::total)
                .sum();
        }
        self.slots += calendar.slots();
        self.hours += calendar.slots() as f64 * calendar.slot_hours();
        self.error += day.forecast_error();
        self.foresight.add(day)
    }

    pub fn finish(mut self) -> Result<Backtest> {
        self.result.warnings = self.warnings();
        let sum =
            |amount: &dyn Fn(&HomeLedger) -> Money| self.homes.values().map(amount).sum::<Money>();
        let all = [0, 1, 2].map(|at| sum(&|it| it.bills[at]));
        let foresight = self.foresight.finish()?;
        let mut result = self.result;
        result.cost = BacktestCosts {
            foresight: Some(foresight.to_f64()),
            ..costs(all)
        };
        let attainable = (all[1] - foresight).to_f64();
        result.realised_share =
            (attainable >= 0.01).then(|| (all[1] - all[2]).to_f64() / attainable);
        for day in &result.daily {
            result.peak_kw.own_mode = result.peak_kw.own_mode.max(day.peak_kw.own_mode);
            result.peak_kw.realised = result.peak_kw.realised.max(day.peak_kw.realised);
        }
        result.forecast_error_kw = self.error.kwh() / self.hours;
        [result.battery_saving, result.pv_saving] = self.varied.map(|it| (all[2] - it).to_f64());
        let key = |(at, key): (usize, AllocationKey)| KeyVariation {
            key,
            cost: sum(&|it| it.by_key[at]).to_f64(),
            above_alone: self
                .homes
                .values()
                .filter(|it| it.by_key[at] > it.bills[0])
                .count(),
        };
        result.keys = KEYS.into_iter().enumerate().map(key).collect();
        let series = |mut list: Vec<f64>| {
            self.keeps_series.then(|| {
                list.resize(self.slots, 0.0);
                list
            })
        };
        let home = |(id, it): (HouseholdId, HomeLedger)| BacktestHome {
            id,
            cost: costs(it.bills),
            meter_kwh: series(it.meter),
            devices: (it.devices.into_iter())
                .map(|(kind, kwh)| DeviceSeries {
                    kind,
                    kwh: series(kwh),
                })
                .collect(),
        };
        result.households = self.homes.into_iter().map(home).collect();
        Ok(result)
    }

    fn warnings(&self) -> Vec<String> {
        let gaps = self.first_gap.iter().map(|first| {
            format!("The history was short or had gaps on {} of the homes' days. {first}. Start later, or add earlier readings.", self.gap_days)
        });
        let filled = (self.filled_days > 0).then(|| {
            format!("The files have gaps in {} of the homes' days. The forecast stands in for each, which flatters planning.", self.filled_days)
        });
        let peak = (self.charges_peak)
            .then(|| "No cost includes a charge on the month's peak.".to_owned());
        gaps.chain(filled).chain(peak).collect()
    }

    /// Returns the loads with one more battery, which stores the community's surplus and covers its
    /// deficit. It stands in the home that exported most on its first day.
    fn with_battery(&mut self, day: &LivedDay<'_>, real: &[Vec<Wh>]) -> Vec<Vec<Wh>> {
        let exported = |at: &usize| real[*at].iter().map(|it| -it.0.min(0)).sum::<i64>();
        let known = (self.added.iter())
            .find_map(|(id, _)| day.homes.iter().position(|it| it.member.id == *id));
        let at = known
            .or_else(|| (0..real.len()).max_by_key(exported))
            .unwrap_or(0);
        let mut stored = self.added.take().map_or(0.0, |it| it.1);
        let capacity = self.result.variations.battery_kwh * 1e3;
        let most = capacity / ADDED_HOURS * day.terms.day.slot_hours();
        let mut loads = real.to_vec();
        for (load, total) in loads[at].iter_mut().zip(total(real)) {
            let room = ((capacity - stored) / ADDED_EFFICIENCY).clamp(0.0, most);
            let energy = (-total.0 as f64)
                .clamp(-(stored * ADDED_EFFICIENCY).clamp(0.0, most), room)
                .trunc();
            stored += (energy * ADDED_EFFICIENCY).min(energy / ADDED_EFFICIENCY);
            *load += Wh(energy as i64);
        }
        self.added = Some((day.homes[at].member.id.clone(), stored));
        loads
    }

    fn with_more_pv(&self, day: &LivedDay<'_>, real: &[Vec<Wh>]) -> Vec<Vec<Wh>> {
        let (mut loads, more) = (
            real.to_vec(),
            self.result.variations.more_pv_percent / 100.0,
        );
        for (load, home) in loads.iter_mut().zip(&day.homes) {
            for (load, generated) in load.iter_mut().zip(home.real.generation.iter().flatten()) {
                *load -= Wh((more * generated.0.max(0) as f64).round() as i64);
            }
        }
        loads
    }
}

fn bills(terms: &Terms, ids: &[&HouseholdId], loads: &[Vec<Wh>]) -> Result<Vec<SharedBill>> {
    let sharing = terms.sharing().context("the day has no sharing")?;
    Ok(sharing.planned_bills(ids, &Vec::from_iter(loads.iter().map(Vec::as_slice)))?)
}

/// Returns the terms under another key. If they have no shares, every home gets the same.
fn under(key: AllocationKey, terms: &Terms, ids: &[&HouseholdId]) -> Terms {
    let mut terms = terms.clone();
    if let Charge::Sharing(rules) = &mut terms.tariff.charge {
        for id in ids.iter().filter(|_| !rules.key.has_shares()) {
            let home = rules.members.homes.entry((*id).clone()).or_default();
            home.share = MemberTerms::WHOLE_SHARE / ids.len() as u32;
        }
        rules.key = key;
    }
    terms
}

fn total(loads: &[Vec<Wh>]) -> Vec<Wh> {
    let mut total = vec![Wh(0); loads.first().map_or(0, Vec::len)];
    loads.iter().for_each(|load| add_load(&mut total, load));
    total
}

fn costs(amounts: [Money; 3]) -> BacktestCosts {
    let [alone, own_mode, realised] = amounts.map(Money::to_f64);
    BacktestCosts {
        alone,
        own_mode,
        realised,
        foresight: None,
    }
}
