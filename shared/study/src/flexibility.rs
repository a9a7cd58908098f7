//! The study `flexibility`: one call on the community's own devices, cleared by each rule.

mod homes;
mod results;
mod sheet;

use std::cmp::Reverse;
use std::ops::Range;

use anyhow::{Context, Result};
use wattcommons_feedback::{Progress, bad_input};
use wattcommons_flexibility::request::{self, CallRequest};
use wattcommons_market::TradingPlan;
use wattcommons_model::{Rate, Wh, Window, imported};
use wattcommons_protocol::{CallGoal, CallRule};
use wattcommons_runtime::blocking;

use crate::simulation::StudyInput;
use homes::StudiedHomes;
use results::CallStudySetup;
pub use results::FlexibilityStudy;

/// The default reserve price, as a multiple of the day's mean cost of a kWh.
const RESERVE_MULTIPLE: f64 = 3.0;

/// What the study is asked to do. The command's options of the same names explain the fields.
pub struct FlexibilityRequest {
    pub input: StudyInput,
    pub window: Option<Window>,
    pub reserve_price: Option<Rate>,
    pub call: CallRequest,
    pub liars: usize,
    pub seed: u64,
}

impl FlexibilityRequest {
    pub async fn run(&self, progress: &Progress) -> Result<FlexibilityStudy> {
        let cause = "a call is paid from one bill for the whole community";
        let mut day = self.input.read_unless_retail(cause)?;
        day.terms.market.max_probes = 0;
        let window = self.window.map(|it| request::slots(&day.terms.day, it));
        let window = window.transpose()?;
        let played = day.play_then(self.seed, progress, |game, host| {
            let plan = host.market().plan(game.date()).cloned();
            let plan = plan.context("the day's market has not closed")?;
            Ok((plan, host.memory.clone()))
        });
        let (plan, memory) = played.await?;
        blocking(|| {
            let reserve = self.reserve_price.map_or_else(|| reserve(&plan), Ok)?;
            let (call, slots) = (&self.call, &day.terms.day);
            progress.say("Homes work out what a cut costs them".to_owned());
            let windows = window.map_or_else(|| busiest_hours(&plan), |it| vec![it]);
            let (window, homes) = first_with_bidders(windows, call.least_bidders, |window| {
                let (rule, any) = (CallRule::SupplyFunction, CallGoal::Reduce(Wh(1)));
                StudiedHomes::new(
                    &plan,
                    &memory,
                    call.terms(slots, window, rule, any, reserve),
                )
            })?;
            let terms = |rule, goal| call.terms(slots, window.clone(), rule, goal, reserve);
            progress.say("Clearing the call by each rule".to_owned());
            let setup = CallStudySetup {
                plan: &plan,
                cuts: homes.all_cuts()?,
                homes,
                terms: &terms,
            };
            setup.study(&day.community, call.goal(slots, &window), self.liars)
        })
    }
}

/// Returns the first window in which at least `least` homes offer a cut, or the first window of all
/// if there is none.
fn first_with_bidders<'a>(
    windows: Vec<Range<usize>>,
    least: u32,
    homes: impl Fn(Range<usize>) -> Result<StudiedHomes<'a>>,
) -> Result<(Range<usize>, StudiedHomes<'a>)> {
    let mut first = None;
    for window in windows {
        let homes = homes(window.clone())?;
        if homes.deepest_cuts().count() >= least as usize {
            return Ok((window, homes));
        }
        first.get_or_insert((window, homes));
    }
    first.context("the day has no slots")
}

/// Returns hour-long ranges of slots that do not overlap, ordered from the highest planned load
/// down.
fn busiest_hours(plan: &TradingPlan) -> Vec<Range<usize>> {
    let total = &plan.total;
    let slots = ((60 / plan.terms.day.slot_minutes()) as usize).clamp(1, total.len());
    let mut starts: Vec<usize> = (0..=total.len() - slots).collect();
    starts.sort_by_key(|start| Reverse(total[*start..][..slots].iter().copied().sum::<Wh>()));
    let mut hours: Vec<Range<usize>> = Vec::new();
    for start in starts {
        if hours.iter().all(|hour| hour.start.abs_diff(start) >= slots) {
            hours.push(start..start + slots);
        }
    }
    hours
}

fn reserve(plan: &TradingPlan) -> Result<Rate> {
    let (terms, total) = (&plan.terms, &plan.total);
    let imports: Vec<Wh> = total.iter().map(|energy| Wh(energy.0.max(0))).collect();
    let mean = terms.tariff.cost(&terms.day, &imports)?.to_f64() / imported(total).kwh();
    let reserve = Rate::from_f64((RESERVE_MULTIPLE * mean * 1e4).round() / 1e4);
    reserve.filter(|reserve| reserve.0 > 0).ok_or_else(|| {
        bad_input("the day's imports have no cost to judge a cut by: give --reserve-price")
    })
}
