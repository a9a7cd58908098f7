//! `study flexibility`: one call on the community's own devices, cleared by each rule.

mod results;
mod show;

use std::ops::Range;

use anyhow::{Context, Result};
use clap::Args;
use household_agent::{Memory, Menu};
use rayon::prelude::*;
use wattcommons_flexibility::trial::Trial;
use wattcommons_flexibility::{Call, Seat, Standing};
use wattcommons_market::Game;
use wattcommons_model::{Rate, Wh, Window, imported};
use wattcommons_protocol::{CallAsk, CallGoal, CallRule, CallTerms};
use wattcommons_runtime::blocking;

use super::sheet::Formats;
use super::simulation::Input;
use crate::call::{self, Wish, by_flag};
use crate::failure::bad_input;
use crate::output::Output;
use crate::progress::Progress;
use results::{Bench, Study};

/// The default reserve price, over the day's mean cost of a kWh.
const RESERVE_MULTIPLE: f64 = 3.0;

#[derive(Args)]
#[command(
    after_help = "Without --reduce or --capacity, the call is for half of what the homes can cut."
)]
pub struct Arguments {
    #[command(flatten)]
    input: Input,
    /// When the load must fall, in local time, such as 19:00-20:00 [default: the plan's busiest hour]
    #[arg(long, value_name = "FROM-TO", value_parser = call::window)]
    window: Option<Window>,
    /// What a kWh of the cut is worth to the community [default: three times the day's mean cost of a kWh]
    #[arg(long, value_name = "PRICE", value_parser = call::price)]
    reserve_price: Option<Rate>,
    #[command(flatten)]
    wish: Wish,
    /// How many of the largest sellers try misstating their costs, one at a time
    #[arg(long, value_name = "N", default_value_t = 5)]
    liars: usize,
    /// Shuffles the day's playing order. The same seed gives the same result
    #[arg(long, default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    formats: Formats,
}

impl Arguments {
    pub async fn execute(self, output: Output) -> Result<()> {
        let outlet = self.formats.open(output, &show::TABLES)?;
        let study = self.study().await.map_err(by_flag)?;
        outlet.show(&study, Study::sheet)
    }

    async fn study(&self) -> Result<Study> {
        let mut day = self.input.read()?;
        day.terms.market.max_probes = 0;
        let window = self.window.map(|it| call::slots(&day.terms.day, it));
        let (window, progress) = (window.transpose()?, Progress::start());
        let played = day.play_then(self.seed, &progress, |game, host| {
            Ok((game, host.memory.clone()))
        });
        let (game, memory) = played.await?;
        blocking(|| {
            let window = window.unwrap_or_else(|| busiest_hour(&game));
            let reserve = self.reserve_price.map_or_else(|| reserve(&game), Ok)?;
            let (slots, asked) = (&day.terms.day, self.wish.goal(&day.terms.day, &window));
            let terms = |rule, goal| (self.wish).terms(slots, window.clone(), rule, goal, reserve);
            progress.say("Homes work out what a cut costs them".to_owned());
            let any = asked.unwrap_or(CallGoal::Reduce(Wh(1)));
            let trial = trial(&game, &memory, &terms(CallRule::SupplyFunction, any))?;
            progress.say("Clearing the call by each rule".to_owned());
            let bench = Bench {
                game: &game,
                trial,
                terms: &terms,
            };
            bench.study(&day.community, asked, self.liars)
        })
    }
}

/// Each home's menu, as its agent would work it out.
fn trial<'a>(game: &'a Game, memory: &Memory, terms: &CallTerms) -> Result<Trial<'a>> {
    let players = game.players();
    let seats = players.iter();
    let standing = Standing {
        seats: seats
            .map(|it| Seat::new(terms, &it.standing.load, it.flexible))
            .collect(),
        total: game.total(),
        feeder: game.terms().feeder(),
        sold: Vec::new(),
    };
    let question = Call::new(terms, standing.clone())?.question(CallAsk::Menu);
    let menus = players.par_iter().map(|player| {
        let day = memory.planned_day(&player.id, game.date())?;
        let day = day.with_context(|| format!("{} has no plan", player.id))?;
        let menu = Menu::new(&day, terms, &question);
        Ok((menu.steps, menu.changes))
    });
    let (menus, changes) = menus.collect::<Result<_>>()?;
    Ok(Trial {
        standing,
        menus,
        changes,
    })
}

fn busiest_hour(game: &Game) -> Range<usize> {
    let total = game.total();
    let slots = ((60 / game.terms().day.slot_minutes()) as usize).clamp(1, total.len());
    let windows = (0..=total.len() - slots)
        .rev()
        .map(|start| start..start + slots);
    let busiest = windows.max_by_key(|window| total[window.clone()].iter().copied().sum::<Wh>());
    busiest.unwrap_or(0..slots)
}

fn reserve(game: &Game) -> Result<Rate> {
    let (terms, total) = (game.terms(), game.total());
    let imports: Vec<Wh> = total.iter().map(|energy| Wh(energy.0.max(0))).collect();
    let mean = terms.tariff.cost(&terms.day, &imports)?.to_f64() / imported(total).kwh();
    let reserve = Rate::from_f64((RESERVE_MULTIPLE * mean * 1e4).round() / 1e4);
    reserve.filter(|reserve| reserve.0 > 0).ok_or_else(|| {
        bad_input("the day's imports have no cost to judge a cut by: give --reserve-price")
    })
}
