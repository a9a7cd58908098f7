//! The rules of a day of sharing. Home a can use 2 kWh in either slot, and b exports 2 kWh in the
//! second, which is 0.05 dearer. A shared kWh gains 0.25, and the seller gets all of that.

use jiff::SignedDuration;
use wattcommons_market::{BreachKind, OperatorStep, Stage};
use wattcommons_model::sharing::{AllocationKey, MemberList, Sharing, SharingPrice, Steering};
use wattcommons_model::{Billing, Charge, Money, Rate, Tariff, Wh};
use wattcommons_protocol::{
    Answer, LIVE_VERSION, MarketEvent, MarketStatus, Opening, PlanUpdate, Refusal, Signed,
};

use crate::script::{DATE, NOW, Script, TOWN, id, offer, opening};

fn sharing_opening() -> Opening {
    let rates = |rates: [f64; 2]| rates.map(|it| Rate::from_f64(it).unwrap()).to_vec();
    let mut opening = opening();
    opening.terms.market.billing = Billing::Sharing;
    opening.terms.market.warm_up = false;
    opening.deadline = Some(NOW + SignedDuration::from_hours(1));
    opening.terms.tariff = Tariff {
        price: rates([0.3, 0.35]),
        export_price: Some(rates([0.1, 0.1])),
        charge: Charge::Sharing(Box::new(Sharing {
            key: AllocationKey::ProRata,
            price: SharingPrice::Fixed(rates([0.3, 0.35])),
            fee: rates([0.0, 0.0]),
            flatten: Rate(0),
            home_peak: None,
            community_peak: None,
            members: MemberList::default(),
        })),
    };
    opening
}

fn declared() -> Script {
    let mut script = Script::opened_with(sharing_opening());
    for (kwh, flexible) in [([2, 0], true), ([0, -2], false)] {
        script.rule(Some(Answer::DeclareAlone {
            baseline: offer(kwh).load,
            alone: offer(kwh),
            flexible,
        }));
    }
    script
}

/// Goes on until a has moved to the second slot, which is good for the community and costs it 0.10.
fn losing() -> Script {
    let mut script = declared();
    script.start_round();
    let ruling = script.rule(Some(Answer::Move(offer([0, 2]))));
    assert!(matches!(ruling, MarketEvent::Moved { .. }));
    assert_eq!(script.game().cost(), Ok(Money(0)));
    script
}

#[test]
fn a_home_that_would_lose_is_held_and_then_moves_only_within_its_margin() {
    let mut script = losing();
    while script.game().players()[0].holds == 0 {
        assert_eq!(script.game().close(NOW), None);
        match script.game().step(NOW) {
            OperatorStep::Record(event) => script.record(event).unwrap(),
            _ => drop(script.rule(Some(Answer::Stay { proven: true }))),
        }
    }
    assert_eq!(script.game().players()[0].standing, offer([2, 0]));
    script.start_round();
    let ruling = script.rule(Some(Answer::Move(offer([0, 2]))));
    assert!(matches!(
        ruling,
        MarketEvent::Refused {
            reason: Refusal::Malformed,
            ..
        }
    ));
    script.play_on(Some(Answer::Stay { proven: true }));
    let closing = script.game().close(NOW).unwrap();
    assert_eq!(
        (closing.status, closing.cost),
        (MarketStatus::Equilibrium, Money(400_000))
    );
}

#[test]
fn a_deadline_does_not_close_the_day_on_a_home_that_loses() {
    let (mut script, late) = (losing(), NOW + SignedDuration::from_hours(2));
    assert_eq!(script.game().close(late), None);
    let OperatorStep::Record(held) = script.game().step(late) else {
        panic!("a hold is due");
    };
    script.record(held).unwrap();
    let closing = script.game().close(late).unwrap();
    assert_eq!(
        (closing.status, closing.cost),
        (MarketStatus::Deadline, Money(400_000))
    );
}

#[test]
fn an_operator_cannot_hold_steer_or_give_terms_against_the_rules() {
    let held = |home| MarketEvent::Held {
        households: vec![id(home)],
    };
    let round = |steering| MarketEvent::RoundStarted {
        round: 1,
        wave: 2,
        softness: None,
        tolls: None,
        steering,
    };
    type Case = (fn() -> Script, MarketEvent, &'static str);
    let cases: [Case; 6] = [
        (declared, held("a"), "not the ones that would pay more"),
        (losing, held("b"), "not the ones that would pay more"),
        (declared, round(None), "steers a round"),
        (
            declared,
            round(Some(Steering::Cost { width: Wh(-1) })),
            "steers a round",
        ),
        (
            declared,
            MarketEvent::Contracted(MemberList::default()),
            "not due",
        ),
        (
            Script::opened,
            MarketEvent::Contracted(MemberList::default()),
            "not due",
        ),
    ];
    for (script, event, words) in cases {
        let breach = script().record(event).unwrap_err();
        assert!(breach.problem.contains(words), "{breach}");
    }
}

#[test]
fn an_agent_that_knows_no_sharing_counts_as_none() {
    let mut script = Script::opened_with(sharing_opening());
    for _ in 0..2 {
        let ruling = script.rule(Some(Answer::Declare {
            baseline: offer([2, 0]),
            flexible: true,
        }));
        assert!(matches!(ruling, MarketEvent::Silent { .. }));
    }
    assert!(
        script
            .game()
            .players()
            .iter()
            .all(|it| it.silent && !it.is_active())
    );
    assert_ne!(script.game().stage(), Some(Stage::Share));
}

#[test]
fn a_changed_plan_is_taken_once_and_only_as_its_home_signed_it() {
    let mut script = declared();
    script.play_on(Some(Answer::Stay { proven: true }));
    let update = |slot: usize| PlanUpdate {
        version: LIVE_VERSION,
        community: TOWN.into(),
        date: DATE,
        household: id("a"),
        slot,
        load: vec![Wh(1); 2_usize.saturating_sub(slot)],
        shift: vec![Wh(-5), Wh(5)],
    };
    let signers = script.homes.clone();
    let signed = |update, home| Signed::new(update, &signers[&id(home)]);
    assert!(!script.market.takes(&signed(update(0), "a")));
    let closing = script.game().close(NOW).unwrap();
    script.record(MarketEvent::Closed(closing)).unwrap();

    let mut record = |message| {
        script
            .record(MarketEvent::Replanned { message })
            .map_err(|it| it.rule)
    };
    assert_eq!(
        record(signed(update(1), "b")),
        Err(BreachKind::ForgedMessage)
    );
    assert_eq!(record(signed(update(1), "a")), Ok(()));
    let other_day = PlanUpdate {
        date: DATE.tomorrow().unwrap(),
        ..update(2)
    };
    for old in [update(0), update(1), other_day] {
        assert_eq!(record(signed(old, "a")), Err(BreachKind::ReusedMessage));
    }
    for unfit in [
        update(3),
        PlanUpdate {
            shift: vec![Wh(0)],
            ..update(2)
        },
    ] {
        assert_eq!(record(signed(unfit, "a")), Err(BreachKind::OutOfTurn));
    }
    assert_eq!(record(signed(update(2), "a")), Ok(()));
    // No refusal has harmed the day, and no change has moved its declaration.
    assert_eq!(script.game().players()[0].standing, offer([2, 0]));
}
