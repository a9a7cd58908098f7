//! The measures of a retail tariff, on the three homes of `sharing.toml`.

use std::path::Path;

use wattcommons_community::Community;
use wattcommons_model::sharing::AllocationKey;
use wattcommons_model::{Charge, Rate, Terms};
use wattcommons_study::StudiedHomes;
use wattcommons_study::cheating::payoffs::Misreport;
use wattcommons_study::comparison::Comparison;
use wattcommons_study::designs::ComparedDesign;
use wattcommons_study::finite::FiniteGame;

use crate::cases::energies;

fn lane() -> (Terms, StudiedHomes) {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/studies/sharing.toml");
    let (community, date) = (Community::load(&path).unwrap(), "2026-06-01".parse());
    let date = date.unwrap();
    let terms = community.terms(date).unwrap();
    let homes = StudiedHomes::new(&terms, &community.honest_homes(date).unwrap());
    (terms, homes.unwrap())
}

#[test]
fn the_designs_without_a_market_give_their_worked_bills() {
    let (_, homes) = lane();
    let (rows, optimum) = Comparison::start(&homes).unwrap().finish(20).unwrap();
    // The homes import 7 kWh. Neighbours cover 2 of them with no plan, and 6 with the best.
    let expected = [
        ("alone, own controls", [1.2, -0.8, 0.9], 1.3, 0.0, 1),
        ("alone, best plan", [1.0, -0.8, 0.9], 1.1, 0.0, 0),
        (
            "sharing, own controls",
            [1.2, -0.96, 0.74],
            0.98,
            0.285714,
            1,
        ),
        ("central optimum", [0.88, -1.28, 0.74], 0.34, 0.857143, 0),
    ];
    assert_eq!(rows.len(), expected.len());
    for (row, (name, bills, cost, covered, above)) in rows.iter().zip(expected) {
        let figures = row.result.as_ref().expect(name);
        let sharing = figures.sharing.as_ref().expect(name);
        assert_eq!((&*row.name, &*figures.stakes.bills), (name, &bills[..]));
        assert_eq!((figures.measures.cost, sharing.above_alone), (cost, above));
        assert_eq!(sharing.self_sufficiency, Some(covered), "{name}");
    }
    let bound = optimum.solver_bound.unwrap();
    assert!((bound - 0.34).abs() < 1e-4, "{bound}");
}

#[test]
fn the_file_s_shares_and_flattening_are_kept_for_the_other_keys() {
    let (mut terms, homes) = lane();
    let Charge::Sharing(rules) = &mut terms.tariff.charge else {
        panic!("the tariff is not retail");
    };
    (rules.key, rules.flatten) = (AllocationKey::Static, Rate::from_f64(0.025).unwrap());
    let flat = rules.members.homes.entry(homes.ids()[0].clone());
    flat.or_default().share = 1_000_000_000;
    let mut names = Vec::new();
    for design in ComparedDesign::markets(&terms) {
        if let Ok(changed) = design.terms(&terms, homes.ids()) {
            let [own, changed] = [&terms, &changed].map(|it| it.sharing().unwrap().rules);
            assert_eq!(own.members, changed.members, "{design}");
            names.push(design.to_string());
        }
    }
    assert_eq!(names.len(), 12);
    assert_eq!(
        names[..5],
        [
            "sharing static mid, flatten 2.5%",
            "sharing static mid",
            "sharing static market, flatten 2.5%",
            "sharing static market",
            "sharing pro-rata mid, flatten 2.5%"
        ]
    );
}

#[test]
fn a_day_of_sharing_is_no_finite_game() {
    assert!(FiniteGame::of(&lane().1).is_none());
}

#[test]
fn imports_and_exports_are_misstated_apart() {
    let declared = |used: &[f64]| -> Vec<_> {
        let used = energies(used);
        let lies = Misreport::under_sharing(&[0.5], &used).into_iter();
        lies.map(|lie| lie.declare(&used)).collect()
    };
    let expected = [
        [1.0, -1.0, 4.0, -4.0],
        [2.0, -0.5, 8.0, -2.0],
        [2.0, -1.0, 4.0, -4.0],
        [2.0, -1.0, 8.0, -2.0],
    ];
    assert_eq!(
        declared(&[2.0, -1.0, 8.0, -4.0]),
        expected.map(|kwh| energies(&kwh))
    );
    assert_eq!(declared(&[2.0, 0.0, 8.0, 4.0]).len(), 3);
}
