//! Times thermal best responses beside HiGHS, on problems drawn from one whole game.

mod game;

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use clap::Parser;
use jiff::civil::Date;
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;
use wattcommons_community::Community;
use wattcommons_community::generate::{self, Devices, GenerateOptions};
use wattcommons_devices::{Control, Device, Home, Solver};
use wattcommons_planner::Response;

use game::{Game, Turn};

const GENERATED_HOMES: usize = 200;

#[derive(Parser)]
struct Arguments {
    /// A community file. Without one, 200 homes are generated
    file: Option<PathBuf>,
    #[arg(default_value = "2026-07-15")]
    date: Date,
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// How many problems to draw. HiGHS may take ten seconds for each
    #[arg(long, default_value_t = 15)]
    highs: usize,
}

/// One solver's answer to one problem.
struct Answer {
    time: Duration,
    moved: bool,
    /// What the answer gains. For a home that stays this is epsilon, because the solver claims that
    /// no plan gains more.
    gain: f64,
}

fn main() -> Result<()> {
    let Arguments {
        file,
        date,
        seed,
        highs,
    } = Arguments::parse();
    let folder = tempfile::tempdir()?;
    let options = GenerateOptions {
        date,
        days: 1,
        homes: Some(GENERATED_HOMES),
        seed,
        loads: Vec::new(),
        mapping: Default::default(),
        time_zone: None,
        retail: false,
        devices: Devices::Cooling,
    };
    let file = file.map_or_else(
        || generate::write(folder.path(), &options).map(|it| it.file),
        Ok,
    )?;
    let community = Community::load(&file)?;
    let (terms, homes) = (community.terms(date)?, community.homes(date)?);
    let (game, epsilon) = (Game::new(&terms, &homes)?, terms.market.epsilon.to_f64());

    let mut turns = game.play(seed)?;
    turns.retain(|turn| has_one_thermal(&homes[turn.home]));
    turns.shuffle(&mut ChaCha8Rng::seed_from_u64(seed));
    let drawn = &turns[..highs.min(turns.len())];
    ensure!(
        !drawn.is_empty(),
        "there is nothing to compare: it takes a home whose only device is thermal and on or off"
    );
    println!(
        "{} of the game's {} thermal best responses:\n",
        drawn.len(),
        turns.len()
    );

    let answer = |turn: &Turn, solver| {
        let start = Instant::now();
        let response = game.respond(turn, solver);
        let time = start.elapsed();
        let (moved, gain) = match response {
            Response::Move(plan) => (true, game.gain(turn, &plan)?),
            Response::Stay { .. } => (false, epsilon),
        };
        anyhow::Ok(Answer { time, moved, gain })
    };
    let both = |turn| Ok([answer(turn, Solver::Steps)?, answer(turn, Solver::Highs)?]);
    let pairs: Vec<_> = drawn.iter().map(both).collect::<Result<_>>()?;
    show(&pairs);
    ensure!(
        lead(&pairs, 1) <= epsilon / 10.0,
        "HiGHS found a plan that is better by more than a tenth of epsilon"
    );
    Ok(())
}

fn show(pairs: &[[Answer; 2]]) {
    println!("| Solver | Moves | Median | Longest | Most ahead of the other |");
    println!("| --- | --- | --- | --- | --- |");
    for (side, name) in ["Step recursion", "HiGHS"].into_iter().enumerate() {
        let mut times: Vec<_> = pairs.iter().map(|pair| pair[side].time).collect();
        times.sort();
        println!(
            "| {name} | {} | {:.2?} | {:.2?} | {:.6} |",
            pairs.iter().filter(|pair| pair[side].moved).count(),
            times[times.len() / 2],
            times[times.len() - 1],
            lead(pairs, side)
        );
    }
    let mut ratios: Vec<_> = pairs
        .iter()
        .map(|[steps, highs]| highs.time.div_duration_f64(steps.time))
        .collect();
    ratios.sort_by(f64::total_cmp);
    println!(
        "\nSpeed-up, problem by problem: median {:.0}, least {:.0}.",
        ratios[ratios.len() / 2],
        ratios[0]
    );
}

/// The most by which one side's plan beats the other's, in currency.
fn lead(pairs: &[[Answer; 2]], side: usize) -> f64 {
    let leads = pairs
        .iter()
        .map(|pair| pair[side].gain - pair[1 - side].gain);
    leads.fold(0.0, f64::max)
}

fn has_one_thermal(home: &Home) -> bool {
    matches!(&home.devices[..], [Device::Thermal(thermal)]
        if thermal.control == Control::OnOff && thermal.discomfort.is_none())
}
