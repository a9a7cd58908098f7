//! Whole calls among truthful homes with lumpy menus, and what happens when they fail.

use rand::Rng;
use wattcommons_flexibility::bidder::{self, BidderAnswer};
use wattcommons_flexibility::{Call, CallOutcome, CallParticipant, PlanBeforeCall};
use wattcommons_model::{Money, Rate, RuleSet, Wh};
use wattcommons_protocol::{CallAsk, CallBid, CallGoal, CallRule, CallTerms, TradeStatus};

use crate::draw::{self, Menu, cost_of, rate, step};

/// Each home plans this much in the window.
const PLANNED: Wh = Wh(3_000);

/// Returns the terms of a call on a day of three slots, whose window is the middle slot.
fn terms(rule: CallRule, goal: CallGoal) -> CallTerms {
    CallTerms {
        rule,
        goal,
        window: 1..2,
        from: 1,
        reserve: rate(1.0),
        least_bidders: 2,
        expected_cost: (rule == CallRule::ExpectedExternality).then(|| rate(0.3)),
    }
}

fn call_under(terms: &CallTerms, homes: usize, feeder: Option<Wh>) -> Result<Call, String> {
    call_by(RuleSet::NEWEST, terms, homes, feeder)
}

fn call_by(
    rule_set: RuleSet,
    terms: &CallTerms,
    homes: usize,
    feeder: Option<Wh>,
) -> Result<Call, String> {
    let standing = PlanBeforeCall {
        participants: vec![CallParticipant::new(terms, &[PLANNED; 3], true); homes],
        total: &[Wh(PLANNED.0 * homes as i64); 3],
        feeder,
        sold: Vec::new(),
        rule_set,
    };
    Call::new(terms, standing).map_err(|invalid| invalid.to_string())
}

fn call(terms: &CallTerms, homes: usize) -> Result<Call, String> {
    call_under(terms, homes, None)
}

fn play(terms: &CallTerms, menus: &[Menu], silent: impl Fn(usize, CallAsk) -> bool) -> CallOutcome {
    rehearse(call(terms, menus.len()).unwrap(), menus, silent)
}

/// Plays a call in which each home makes up for its cut in the last slot.
fn rehearse(call: Call, menus: &[Menu], silent: impl Fn(usize, CallAsk) -> bool) -> CallOutcome {
    let need = call.need().energy;
    let (outcome, turns) = call.simulate(|home, ask| {
        let bid = match bidder::answer(&menus[home], need, ask) {
            BidderAnswer::Bid(bid) => bid,
            BidderAnswer::Take(at) => {
                let energy = menus[home][at].energy;
                CallBid::Commit(vec![Wh(0), -energy, energy])
            }
        };
        (!silent(home, ask)).then_some(bid)
    });
    // A price is sought again after each of the first two turns of awards that lose a winner.
    assert!(turns <= 15 + 9 * outcome.figures.withdrawn.min(2));
    outcome
}

fn reduce(rule: CallRule, wh: i64, menus: &[Menu]) -> CallOutcome {
    play(&terms(rule, CallGoal::Reduce(Wh(wh))), menus, |_, _| false)
}

fn cuts(outcome: &CallOutcome) -> Vec<i64> {
    let changes = outcome.parts.iter().map(|part| part.change.as_ref());
    changes.map(|it| it.map_or(0, |it| -it[1].0)).collect()
}

/// Returns menus in which each home offers one kWh, at a cost of 0.1 for the first home, 0.2 for
/// the second, and so on.
fn ladder(homes: i64) -> Vec<Menu> {
    (1..=homes)
        .map(|at| vec![step(1_000, at * 100_000)])
        .collect()
}

#[test]
fn each_rule_buys_from_the_cheapest_and_pays_its_own_way() {
    let paid = CallRule::ALL.map(|rule| {
        let outcome = reduce(rule, 2_000, &ladder(4));
        assert_eq!(outcome.status, TradeStatus::Cleared);
        assert_eq!(cuts(&outcome), [1_000, 1_000, 0, 0], "{rule}");
        (outcome.figures.paid - outcome.figures.charged).to_f64()
    });
    // For each kWh, the supply function pays the second home's cost, VCG the third's, and scalar
    // VCG one and a half times the second's. The expected-externality transfers add up to zero.
    for (paid, due) in paid.into_iter().zip([0.4, 0.6, 0.6, 0.0]) {
        assert!((due..=due * 1.02).contains(&paid), "{paid} for {due}");
    }
}

/// Plays a supply-function call in which `dropout` backs out of its award. Returns the price, and
/// the number of turns.
fn quoted(
    rule_set: RuleSet,
    reserve: f64,
    wh: i64,
    menus: &[Menu],
    dropout: Option<usize>,
) -> (f64, u32) {
    let mut terms = terms(CallRule::SupplyFunction, CallGoal::Reduce(Wh(wh)));
    terms.reserve = rate(reserve);
    let call = call_by(rule_set, &terms, menus.len(), None).unwrap();
    let (outcome, turns) =
        call.simulate(
            |home, ask| match bidder::answer(&menus[home], Wh(wh), ask) {
                BidderAnswer::Bid(bid) => Some(bid),
                BidderAnswer::Take(at) => {
                    let energy = menus[home][at].energy;
                    (dropout != Some(home)).then(|| CallBid::Commit(vec![Wh(0), -energy, energy]))
                }
            },
        );
    (outcome.figures.price.unwrap().to_f64(), turns)
}

#[test]
fn the_price_is_within_a_percent_of_the_competitive_one_at_any_reserve() {
    for reserve in [1.0, 10.0, 100.0, 10_000.0] {
        let (price, _) = quoted(RuleSet::NEWEST, reserve, 2_000, &ladder(4), None);
        assert!((0.2..=0.202).contains(&price), "{price} at {reserve}");
    }
    for reserve in [1.0, 10.0, 100.0, 10_000.0] {
        for dropout in [None, Some(0)] {
            let (mut worst, mut all_turns) = ([0.0_f64; 2], [0; 2]);
            for seed in 0..50 {
                // Each home offers one kWh, so the price that brings `n` is the `n`th lowest cost.
                let mut rng = draw::rng(seed);
                let mut costs = [(); 6].map(|()| 10_f64.powf(rng.random_range(4.0..5.9)) as i64);
                costs.sort_unstable();
                let (menus, sellers) = (
                    costs.map(|it| vec![step(1_000, it)]),
                    rng.random_range(1..5),
                );
                let competitive = costs[sellers - usize::from(dropout.is_none())] as f64 / 1e6;
                for (at, rule_set) in [RuleSet::FIRST, RuleSet::NEWEST].into_iter().enumerate() {
                    let (price, turns) =
                        quoted(rule_set, reserve, 1_000 * sellers as i64, &menus, dropout);
                    assert!(price >= competitive, "seed {seed}");
                    worst[at] = worst[at].max(price / competitive - 1.0);
                    all_turns[at] += turns;
                }
            }
            println!(
                "reserve {reserve}, dropout {dropout:?}: worst {worst:.4?}, turns {all_turns:?}"
            );
            // A home's earnings are rounded down to a millionth, which is 0.01% of the least cost.
            assert!(worst[1] <= 0.0101, "{worst:?} at {reserve}");
        }
    }
}

#[test]
fn days_of_the_earlier_rule_sets_keep_their_twelve_quotes() {
    let (price, turns) = quoted(RuleSet::FIRST, 100.0, 2_000, &ladder(4), None);
    assert!(price > 0.21 && turns == 13, "{price} in {turns} turns");
}

#[test]
fn cuts_that_cost_nothing_end_the_search_at_the_least_price() {
    let free = vec![vec![step(1_000, 0)]; 3];
    assert_eq!(quoted(RuleSet::NEWEST, 1.0, 2_000, &free, None), (1e-6, 8));
}

#[test]
fn no_seller_loses_and_no_kwh_costs_more_than_the_reserve() {
    for seed in 0..60 {
        let mut rng = draw::rng(seed);
        let (menus, wh) = (draw::menus(&mut rng, 12, 90), rng.random_range(1..700));
        for rule in CallRule::ALL {
            let outcome = reduce(rule, wh, &menus);
            let (figures, cuts) = (&outcome.figures, cuts(&outcome));
            assert_eq!(figures.cut.0, cuts.iter().sum::<i64>());
            assert_eq!(figures.shortfall.0, (wh - figures.cut.0).max(0));
            assert_eq!(figures.withdrawn, 0, "{rule} {seed}");
            if rule == CallRule::ExpectedExternality {
                assert_eq!(figures.paid, figures.charged);
                continue;
            }
            for ((part, menu), cut) in outcome.parts.iter().zip(&menus).zip(cuts) {
                assert!(
                    part.payment >= cost_of(menu, Wh(cut)).unwrap(),
                    "{rule} {seed}"
                );
                assert!(part.payment.0 <= 1_000 * cut.min(wh) && part.fixed.0 == 0);
            }
        }
    }
}

#[test]
fn a_need_that_cannot_be_met_is_short_by_a_stated_amount() {
    for rule in CallRule::ALL {
        // The last two homes ask more than the reserve price.
        let mut menus = ladder(3);
        menus.extend([vec![step(1_000, 1_000_001)], vec![step(5, 6_000)]]);
        let outcome = reduce(rule, 4_500, &menus);
        let figures = &outcome.figures;
        assert_eq!(outcome.status, TradeStatus::Short, "{rule}");
        assert_eq!((figures.cut, figures.shortfall), (Wh(3_000), Wh(1_500)));
    }
}

#[test]
fn with_too_few_bidders_nothing_changes_hands() {
    for rule in CallRule::ALL {
        let outcome = reduce(rule, 500, &[ladder(1).remove(0), Vec::new()]);
        assert_eq!(outcome.status, TradeStatus::TooFewBidders, "{rule}");
        let figures = &outcome.figures;
        assert_eq!((figures.bidders, figures.shortfall), (1, Wh(500)));
        assert!(outcome.parts.iter().all(|part| *part == Default::default()));
        assert_eq!(reduce(rule, 500, &[]).status, TradeStatus::TooFewBidders);
    }
    let dear = vec![vec![step(1_000, 900_000)]; 2];
    assert_eq!(
        reduce(CallRule::Vcg, 500, &dear).status,
        TradeStatus::NoDeal
    );
}

#[test]
fn a_silent_home_is_replaced_by_the_next_cheapest() {
    for rule in CallRule::ALL {
        let terms = terms(rule, CallGoal::Reduce(Wh(2_000)));
        let is_award = |ask| matches!(ask, CallAsk::Award { .. });
        let always = play(&terms, &ladder(4), |home, _| home == 0);
        let late = play(&terms, &ladder(4), |home, ask| home == 0 && is_award(ask));
        for (outcome, withdrawn) in [(always, 0), (late, 1)] {
            assert_eq!(cuts(&outcome), [0, 1_000, 1_000, 0], "{rule}");
            assert_eq!(outcome.status, TradeStatus::Cleared);
            assert_eq!(outcome.figures.withdrawn, withdrawn);
            assert_eq!(outcome.parts[0].payment, Money(0));
        }
        // Each replacement winner is silent too, until the turns of awards run out.
        let failing = play(&terms, &ladder(8), |home, ask| home > 0 && is_award(ask));
        let figures = &failing.figures;
        assert_eq!(
            (failing.status, figures.shortfall),
            (TradeStatus::Short, Wh(1_000))
        );
        assert_eq!(figures.withdrawn, 3);
        assert!(
            failing.parts[1..]
                .iter()
                .all(|part| part.payment == Money(0))
        );
    }
}

#[test]
fn rebounds_together_never_pass_the_feeder_limit() {
    for rule in CallRule::ALL {
        let terms = terms(rule, CallGoal::Reduce(Wh(3_000)));
        let call = call_under(&terms, 6, Some(Wh(18_000 + 2_500))).unwrap();
        let outcome = rehearse(call, &ladder(6), |_, _| false);
        assert_eq!(cuts(&outcome), [1_000, 1_000, 0, 0, 0, 0], "{rule}");
        assert_eq!(outcome.status, TradeStatus::Short);
    }
}

#[test]
fn scarce_capacity_is_paid_for_by_those_who_keep_it() {
    let capacity = |rule, wh| {
        let terms = terms(rule, CallGoal::Capacity(Wh(wh)));
        play(&terms, &ladder(4), |_, _| false)
    };
    let net = |outcome: &CallOutcome| -> Vec<i64> {
        let parts = outcome.parts.iter();
        parts.map(|part| (part.payment + part.fixed).0).collect()
    };
    // Each home pays what the other homes' cuts cost, since without that home there would be room
    // for all the others.
    let vcg = capacity(CallRule::Vcg, 10_000);
    assert_eq!(cuts(&vcg), [1_000, 1_000, 0, 0]);
    assert_eq!(net(&vcg), [-200_000, -100_000, -300_000, -300_000]);

    let uniform = capacity(CallRule::SupplyFunction, 10_000);
    let price = uniform.figures.price.unwrap().to_f64();
    for (net, kept) in net(&uniform).into_iter().zip([2.0, 2.0, 3.0, 3.0]) {
        assert!((Money(net).to_f64() + price * kept).abs() < 2e-6);
    }
    for rule in CallRule::ALL {
        let fits = capacity(rule, 12_000);
        assert_eq!(
            (fits.status, fits.figures.need),
            (TradeStatus::NoDeal, Wh(0))
        );
        assert_eq!(net(&fits), [0; 4]);
    }
}

#[test]
fn a_bid_that_does_not_answer_its_question_is_refused() {
    let call = call(&terms(CallRule::Vcg, CallGoal::Reduce(Wh(900))), 2).unwrap();
    let (energy, price) = (Wh(500), rate(1.0));
    let (quote, award) = (CallAsk::Quote(price), CallAsk::Award { energy, price });
    let commit = |change: &[i64]| CallBid::Commit(change.iter().copied().map(Wh).collect());
    assert!(call.accepts(award, &commit(&[0, -500, 700])));
    let long = (1..14).map(|wh| step(wh, 1)).collect();
    let refused = [
        (CallAsk::Menu, CallBid::Supply(Wh(1))),
        (CallAsk::Menu, CallBid::Menu(long)),
        (CallAsk::Menu, CallBid::Menu(vec![step(2, 1), step(2, 1)])),
        (CallAsk::Menu, CallBid::Menu(vec![step(0, 1)])),
        (CallAsk::Menu, CallBid::Menu(vec![step(1, -1)])),
        (CallAsk::Menu, CallBid::Menu(vec![step(1, i64::MAX)])),
        (quote, CallBid::Supply(Wh(901))),
        (quote, CallBid::Supply(Wh(-1))),
        (award, commit(&[0, -499, 0])),
        (award, commit(&[1, -500, 0])),
        (award, commit(&[0, i64::MIN, 0])),
        (award, commit(&[0])),
    ];
    for (ask, bid) in refused {
        assert!(!call.accepts(ask, &bid), "{bid:?}");
    }
}

#[test]
fn a_rebound_is_at_most_ten_times_its_cut() {
    let mut terms = terms(CallRule::Vcg, CallGoal::Reduce(Wh(900)));
    terms.from = 0;
    let (call, energy, price) = (call(&terms, 2).unwrap(), Wh(500), rate(1.0));
    let accepts = |change: [i64; 3]| {
        let bid = CallBid::Commit(change.map(Wh).to_vec());
        call.accepts(CallAsk::Award { energy, price }, &bid)
    };
    assert!(accepts([2_000, -500, 3_000]));
    assert!(!accepts([2_000, -500, 3_001]));
    assert!(!accepts([-50_000, -500, 50_000]));
}

#[test]
fn bad_terms_are_refused_by_name() {
    type Change = fn(&mut CallTerms);
    let cases: [(Change, usize, &str); 10] = [
        (|it| it.goal = CallGoal::Reduce(Wh(0)), 2, "`reduce`"),
        (|it| it.goal = CallGoal::Reduce(Wh(i64::MAX)), 2, "`reduce`"),
        (
            |it| it.goal = CallGoal::Capacity(Wh(i64::MIN)),
            2,
            "`capacity`",
        ),
        (|it| it.from = 2, 2, "`from`"),
        (|it| it.least_bidders = 0, 2, "`least_bidders`"),
        (|it| it.reserve = Rate(0), 2, "`reserve`"),
        (|it| it.reserve = rate(1e6), 900, "over a billion"),
        (|it| it.expected_cost = Some(Rate(1)), 2, "`expected_cost`"),
        (|it| it.rule = CallRule::ExpectedExternality, 2, "is needed"),
        (|_| (), 2_501, "use scalar-vcg"),
    ];
    for (change, homes, words) in cases {
        let mut terms = terms(CallRule::Vcg, CallGoal::Reduce(Wh(900)));
        change(&mut terms);
        let problem = call(&terms, homes).err().unwrap();
        assert!(problem.contains(words), "{problem}");
    }
}
