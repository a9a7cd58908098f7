//! What the market's rules allow an operator and a home to do in a discharge.

use jiff::Timestamp;
use wattcommons_market::{Market, permissions};
use wattcommons_model::{Rate, Wh};
use wattcommons_protocol::{
    Bid, DischargeBid, MarketRecord, Permission, Signed, Signer, TradeEvent, TradeReply,
    TradeRequest, TradeTerms,
};

use super::{day, lane};
use crate::support::{DAY, Scratch, TOWN};

/// The market journal of `data`, up to the record after which `stop` holds.
pub fn fold(scratch: &Scratch, stop: impl Fn(&Market) -> bool) -> Market {
    let (export, mut market) = (scratch.ok("journal export --data data"), Market::default());
    let records = export.lines().map(str::as_bytes);
    for record in records.filter_map(|line| MarketRecord::parse(line).ok()) {
        market.apply(&record).unwrap();
        if stop(&market) {
            break;
        }
    }
    market
}

#[test]
fn a_permission_must_follow_from_the_contract() {
    let scratch = lane();
    scratch.ok(&format!("run {TOWN} --date {DAY} --data data"));
    scratch.ok(&format!("discharge {TOWN} --data data --until 09:00"));
    let (market, date) = (fold(&scratch, |_| false), DAY.parse().unwrap());
    let (last, _) = permissions(market.trades(date)).last().unwrap();
    let open = |change: fn(&mut Permission)| {
        let mut permission = last.clone();
        permission.slot += 1;
        change(&mut permission);
        let request = TradeRequest {
            date,
            terms: TradeTerms::Discharge(permission),
            deadline: None,
        };
        let opening = market.trade_opening(request, Timestamp::now());
        opening.map_or_else(|invalid| invalid.to_string(), |_| "opens".into())
    };
    type Change = fn(&mut Permission);
    let cases: [(Change, _); 8] = [
        (|_| {}, "opens"),
        (|it| it.slot -= 1, "must be after 08:30"),
        (|it| it.slot = 90, "outside the window"),
        (|it| it.slot = usize::MAX, "at least one of the day's"),
        (|it| it.price = Rate(1), "does not fire"),
        (|it| it.unforecast = Wh(0), "does not fire"),
        (|it| it.contract.theta[80].0 += 1, "differs"),
        (|it| it.contract.theta.clear(), "`theta`"),
    ];
    for (change, words) in cases {
        assert!(open(change).contains(words), "{}", open(change));
    }
}

#[test]
fn an_offer_may_only_sell_in_its_slot_and_charge_after_the_window() {
    let scratch = lane();
    day(&scratch, "--data data");
    // The first permission is for slot 30, with room for 3.425 kWh. The window closes at slot 88.
    let market = fold(&scratch, |market| market.open_trade().is_some());
    let trade = market.open_trade().unwrap();
    let key = Signer::from_seed(&scratch.read("data/keys/households/no-1.nk")).unwrap();
    let is_accepted = |slots: usize, changes: &[(usize, i64)]| {
        let mut change = vec![Wh(0); slots];
        changes
            .iter()
            .for_each(|(slot, energy)| change[*slot] = Wh(*energy));
        let party = trade.unheard().next().unwrap().clone();
        let reply = TradeReply {
            bid: Some(Bid::Discharge(DischargeBid::Offer { change })),
            ..TradeReply::hello("Battery Lane", party, trade.date(), 1)
        };
        let ruling = trade.rule(Some(Signed::new(reply, &key)));
        matches!(ruling.unwrap(), TradeEvent::Answered { .. })
    };
    assert!(is_accepted(96, &[(30, -3_425), (88, 4_000)]));
    assert!(!is_accepted(97, &[(30, -100)]));
    let refused: [&[_]; 7] = [
        &[],
        &[(30, -3_426)],
        &[(30, i64::MIN)],
        &[(30, -100), (29, 100)],
        &[(30, -100), (87, 100)],
        &[(30, -100), (90, -1)],
        &[(30, -100), (90, i64::MAX)],
    ];
    for changes in refused {
        assert!(!is_accepted(96, changes), "{changes:?}");
    }
}
