//! A home under a feeder's limit or its tolls, against every plan that it could run.

use wattcommons_devices::Solver;
use wattcommons_planner::Plan;

use crate::draw::{CONTINUOUS, DISCRETE, Draw, FORMS, Kind, seeds};
use crate::rules;
use crate::turn::{EPSILON, TOLERANCE, Turn};

/// Draws turns in which the neighbours alone come near the feeder's limit, each with the list of
/// plans to try.
fn crowded(count: u64) -> impl Iterator<Item = (Turn, Vec<Plan>, Draw, String)> {
    let kinds = DISCRETE.map(|it| (it, 12)).into_iter();
    let kinds = kinds.chain(CONTINUOUS.map(|it| (it, 4)));
    let cases = kinds.flat_map(move |(kind, slots): (Kind, u32)| {
        let forms = seeds(count).zip(FORMS.into_iter().cycle());
        forms.map(move |(seed, form)| (kind, slots, seed, form))
    });
    cases.filter_map(|(kind, slots, seed, form)| {
        let mut draw = Draw::new(seed, slots);
        let (home, mut terms) = (draw.home(&[kind]), draw.terms(form));
        terms.market.feeder_w = Some(draw.between(3_000.0, 6_000.0) as u64);
        let turn = Turn {
            rest: draw.load(-4.0, 5.0),
            ..Turn::alone(terms, home)
        };
        let listed = rules::plans(&turn.terms.day, &turn.home);
        let case = format!("{kind:?} {form:?} seed {seed}");
        (!turn.falls_short()).then_some((turn, listed, draw, case))
    })
}

/// Whether a move keeps every slot within the feeder's limit, or no further past it than before.
fn fits(turn: &Turn, from: &Plan, to: &Plan) -> bool {
    let limit = turn.terms.feeder().unwrap().0;
    let mut slots = turn.total(from).into_iter().zip(turn.total(to));
    slots.all(|(old, new)| (old.0.min(-limit)..=old.0.max(limit)).contains(&new.0))
}

#[test]
fn a_home_rests_on_the_best_plan_that_the_feeder_has_room_for() {
    let mut held_back = 0;
    for (turn, listed, _, case) in crowded(12) {
        let (plans, proven) = turn.moves(Solver::Steps);
        for pair in plans.windows(2) {
            assert!(turn.is_feasible(&pair[1]), "{case}");
            assert!(fits(&turn, &pair[0], &pair[1]), "{case}");
        }
        let last = plans.last().unwrap();
        let gain = turn.value(last) - turn.least(listed.iter().filter(|it| fits(&turn, last, it)));
        assert!(proven && gain <= EPSILON + TOLERANCE, "{case}: {gain}");
        held_back += usize::from(turn.value(last) - turn.least(&listed) > 10.0 * EPSILON);
    }
    assert!(held_back >= 20, "{held_back}");
}

#[test]
fn a_home_finds_its_best_plan_under_tolls() {
    let mut tolled = 0;
    for (mut turn, listed, mut draw, case) in crowded(12) {
        let untolled = turn.value(&turn.household.baseline());
        turn.tolls = Some(draw.rates(0.01, 0.5));
        tolled += usize::from(turn.value(&turn.household.baseline()) > untolled);
        let (plans, _) = turn.moves(Solver::Steps);
        let last = plans.last().unwrap();
        let gain = turn.value(last) - turn.least(&listed);
        assert!(turn.is_feasible(last), "{case}");
        assert!(gain <= EPSILON + TOLERANCE, "{case}: {gain}");
    }
    assert!(tolled >= 50, "{tolled}");
}
