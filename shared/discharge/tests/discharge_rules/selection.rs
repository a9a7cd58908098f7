use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use wattcommons_discharge::{AcceptedOffer, select};
use wattcommons_model::discharge::{Payoff, Selection};
use wattcommons_model::{Overflow, Rate, Wh};

use crate::{payoff, rate};

/// Returns the total energy and the total saving, which a selection maximises in that order.
fn score(sales: &[AcceptedOffer]) -> (i64, i128) {
    let add =
        |(energy, saving), sale: &AcceptedOffer| (energy + sale.energy.0, saving + sale.saving.0);
    sales.iter().fold((0, 0), add)
}

fn brute_force(rule: Selection, offers: &[Wh], room: Wh, price: Rate, pay: Payoff) -> (i64, i128) {
    let saving = |it: &Wh| price.times(*it).unwrap().0 - pay.on(*it).unwrap().exact().0;
    let savings: Vec<_> = offers.iter().map(saving).collect();
    let subsets = (0..1_u32 << offers.len()).filter_map(|subset| {
        let members = || (0..offers.len()).filter(move |index| subset >> index & 1 == 1);
        let energy: i64 = members().map(|index| offers[index].0).sum();
        let saving: i128 = members().map(|index| savings[index]).sum();
        let is_allowed = match rule {
            Selection::Anyone => true,
            Selection::EachSaves => members().all(|index| savings[index] > 0),
            Selection::SaveTogether => saving > 0,
        };
        (is_allowed && energy <= room.0).then_some((energy, saving))
    });
    subsets.max().unwrap_or_default()
}

#[test]
fn selection_matches_brute_force() {
    let mut random = ChaCha8Rng::seed_from_u64(3);
    let mut differ = [0, 0];
    for case in 0..1_500 {
        // The cases cover small offers, whose sums often tie, and large offers, whose sums almost
        // never do.
        let (largest, theta) = [(6, 900.0), (3_000, 2.0), (30_000_000, 0.0002)][case % 3];
        let count = if case < 9 {
            16
        } else {
            random.random_range(0..10)
        };
        let offer = |_| Wh(random.random_range(0..=largest));
        let offers: Vec<_> = (0..count).map(offer).collect();
        let room = Wh(random.random_range(-1..=largest * (count + 1) / 2));
        let (price, pay) = (rate(theta * random.random_range(-0.1..0.8)), payoff(theta));
        let energies = Selection::ALL.map(|rule| {
            let sales = select(rule, &offers, room, price, pay, case).unwrap();
            assert!(sales.is_sorted_by(|a, b| a.seller < b.seller));
            assert!(sales.iter().all(|it| it.energy == offers[it.seller]));
            let best = brute_force(rule, &offers, room, price, pay);
            assert_eq!(score(&sales), best, "{rule:?} {offers:?} in {room}");
            best.0
        });
        let [a, b, c] = energies;
        assert!(a >= c && c >= b);
        differ[0] += usize::from(a > c);
        differ[1] += usize::from(c > b);
    }
    assert!(differ.iter().all(|cases| *cases > 30), "{differ:?}");
}

#[test]
fn at_a_price_of_theta_or_more_the_selections_agree() {
    let offers = [1, 2, 40, 700, 900, 5_000].map(Wh);
    let select = |rule: Selection| select(rule, &offers, Wh(1_000), rate(0.03), payoff(0.03), 0);
    let [a, b, c] = Selection::ALL.map(|rule| select(rule).unwrap());
    assert_eq!(score(&a).0, 943);
    assert!(a == b && b == c);
}

#[test]
fn equal_offers_take_turns() {
    let winner = |turn| {
        let sales = select(
            Selection::Anyone,
            &[Wh(5); 3],
            Wh(7),
            rate(1.0),
            payoff(0.5),
            turn,
        );
        sales.unwrap()[0].seller
    };
    assert_eq!([0, 1, 2, 3].map(winner), [0, 1, 2, 0]);
}

#[test]
fn thousands_of_offers_fill_the_room_within_the_rule() {
    let mut random = ChaCha8Rng::seed_from_u64(4);
    for count in [50, 500, 20_000] {
        let offer = |_| Wh(random.random_range(50..1_250));
        let offers: Vec<_> = (0..count).map(offer).collect();
        let room = Wh(count * 200 + 1);
        for rule in Selection::ALL {
            let sales = select(rule, &offers, room, rate(0.9), payoff(1.0), 7);
            let (energy, saving) = score(&sales.unwrap());
            assert!(saving > 0);
            assert!((0..=1).contains(&(room.0 - energy)), "{count}: {energy}");
        }
    }
}

#[test]
fn absurd_offers_are_an_error() {
    let (offers, room) = ([Wh(i64::MAX); 2], Wh(i64::MAX));
    let sales = select(Selection::Anyone, &offers, room, Rate(0), payoff(0.0), 0);
    assert_eq!(sales, Err(Overflow));
}
