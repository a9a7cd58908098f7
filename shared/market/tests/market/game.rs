//! The best-response game, against values worked by hand.

use wattcommons_market::{BreachKind, Market};
use wattcommons_model::Money;
use wattcommons_protocol::{
    Answer, Closing, Fallback, Hash, MarketEvent, MarketStatus, Refusal, Reply, Signed, Signer,
};

use crate::script::{DATE, NOW, Script, id, offer, opening};

fn money(amount: f64) -> Money {
    Money::from_f64(amount).unwrap()
}

#[test]
fn a_day_closes_at_the_worked_costs_and_a_replay_agrees() {
    let script = Script::closed();
    let (closing, head) = script.game().closing().unwrap();
    // The baseline costs 4 + 4², and the plan costs 2 × (2 + 2²).
    assert_eq!(
        (closing.status, closing.baseline_cost, closing.cost),
        (MarketStatus::Equilibrium, money(20.0), money(12.0))
    );
    let batches = script.records.chunks(3).map(|batch| Ok(batch.to_vec()));
    let replayed = Market::default()
        .replay(batches, u64::MAX, |it| it)
        .unwrap();
    assert_eq!(replayed.game().unwrap().closing(), Some((closing, head)));
}

#[test]
fn a_move_is_judged_against_the_total_that_earlier_moves_left() {
    let refusal = |event| match event {
        MarketEvent::Refused { reason, .. } => Some(reason),
        _ => None,
    };
    let mut script = Script::playing();
    let late = Some(Answer::Move(offer([0, 2])));
    assert!(matches!(
        script.rule(late.clone()),
        MarketEvent::Moved { .. }
    ));
    // Home b was told that the second slot is empty, but a has since taken it.
    assert_eq!(refusal(script.rule(late)), Some(Refusal::NoGain));
    assert_eq!(script.game().cost(), Ok(money(12.0)));

    let dearer = Some(Answer::Move(offer([3, 0])));
    assert_eq!(
        refusal(Script::playing().rule(dearer)),
        Some(Refusal::Malformed)
    );
}

#[test]
fn the_status_says_why_the_game_stopped() {
    let cases = [
        (
            Some(Answer::Stay { proven: true }),
            MarketStatus::Equilibrium,
        ),
        (Some(Answer::Stay { proven: false }), MarketStatus::Unproven),
        (None, MarketStatus::SilentHomes),
    ];
    for (answer, status) in cases {
        let mut script = Script::playing();
        script.play_on(answer);
        let closing = script.game().close(NOW).unwrap();
        assert_eq!((closing.status, closing.cost), (status, money(20.0)));
    }
}

#[test]
fn each_way_of_cheating_is_a_breach_of_its_own_kind() {
    fn moved(script: &Script, change: fn(&mut Reply)) -> MarketEvent {
        let (_, mut reply) = script.question(Answer::Move(offer([0, 2])));
        change(&mut reply);
        MarketEvent::Moved {
            message: script.signed(reply),
        }
    }
    type Cheat = fn(&mut Script) -> MarketEvent;
    let cases: [(BreachKind, Cheat); 8] = [
        (BreachKind::Signature, |script| {
            script.operator = Signer::generate();
            moved(script, |_| ())
        }),
        (BreachKind::ForgedMessage, |script| {
            let (_, reply) = script.question(Answer::Stay { proven: true });
            MarketEvent::Stayed {
                message: Signed::new(reply, &script.operator),
            }
        }),
        (BreachKind::ReusedMessage, |script| {
            moved(script, |reply| reply.turn -= 1)
        }),
        (BreachKind::WrongQuestion, |script| {
            moved(script, |reply| reply.seen = Hash::default())
        }),
        (BreachKind::WrongRuling, |script| {
            moved(script, |reply| reply.answer = Answer::Move(offer([3, 0])))
        }),
        (BreachKind::WrongResult, |script| {
            script.play_on(Some(Answer::Stay { proven: true }));
            let due = script.game().close(NOW).unwrap();
            MarketEvent::Closed(Closing {
                cost: money(19.0),
                ..due
            })
        }),
        (BreachKind::OutOfTurn, |_| MarketEvent::Removed {
            household: id("a"),
        }),
        (BreachKind::OutOfTurn, |script| {
            *script = Script::closed();
            MarketEvent::Opened(Box::new(opening()))
        }),
    ];
    for (kind, cheat) in cases {
        let mut script = Script::playing();
        let event = cheat(&mut script);
        let is_dated = !matches!(event, MarketEvent::Removed { .. });
        let breach = script.write(is_dated.then_some(DATE), event).unwrap_err();
        assert_eq!(
            (breach.rule, breach.number),
            (kind, script.head.number),
            "{breach}"
        );
    }
}

#[test]
fn a_fallback_is_recorded_before_any_declaration_and_must_be_sound() {
    let fallback = |slots, cause: &str| {
        MarketEvent::FellBack(Box::new(Fallback {
            series: "price".into(),
            feed: "awattar-AT".into(),
            slots,
            cause: cause.into(),
            repeats: None,
            routine: false,
        }))
    };
    let mut script = Script::opened();
    script.record(fallback(2, "it is late")).unwrap();
    assert_eq!(script.game().fallbacks()[0].slots, 2);
    let cases = [
        (Script::playing(), fallback(2, "it is late"), "after homes"),
        (Script::opened(), fallback(3, "it is late"), "malformed"),
        (Script::opened(), fallback(2, "two\nlines"), "malformed"),
    ];
    for (mut script, event, words) in cases {
        let breach = script.record(event).unwrap_err();
        assert!(breach.problem.contains(words), "{breach}");
    }
}
