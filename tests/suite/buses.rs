//! The in-process bus and a real nats-server give the same results.

use crate::support::{DAY, Nats, Scratch, TOWN, column, followed};

#[test]
fn both_buses_give_the_same_plans_and_bills() {
    let scratch = Scratch::with_town(25, 2);
    let nats = Nats::open(&scratch);
    let line = format!("run {TOWN} --date {DAY} --days 2 --seed 5");
    let local = scratch.json(&format!("{line} --data local"));
    let served = scratch.json(&format!("{line} --data served --nats {}", nats.url()));
    assert_eq!(local, served);

    scratch.write("readings.csv", followed(&local));
    let [first, second] = ["local", "served"].map(|data| {
        scratch.json(&format!(
            "settle --data {data} --date {DAY} --days 2 --readings readings.csv"
        ))
    });
    assert_eq!(first, second);
    assert_eq!(column(&first[1], "total"), column(&local[1], "bill"));
}

#[test]
fn ids_that_mean_something_to_nats_or_a_spreadsheet_stay_text() {
    let scratch = Scratch::new();
    let nats = Nats::open(&scratch);
    let ids = ["*", "../x", "<b>", "=1+1", ">", "a b", "a.b"];
    let home = |(size, id)| {
        format!(
            "[[household]]\nid = {id:?}\ndevice = [{{ kind = \"choice\", options_kwh = [[{size}, 0], [0, {size}]] }}]\n"
        )
    };
    scratch.write(
        "odd.toml",
        "name = \"a.b > *\"\ntime_zone = \"UTC\"\ncurrency = \"EUR\"\nslot_minutes = 720\n\
         tariff = { kind = \"quadratic\", price = 0, slope = 1 }\n"
            .to_owned()
            + &(1..).zip(ids).map(home).collect::<String>(),
    );
    let day = scratch.json(&format!(
        "run odd.toml --date {DAY} --data data --nats {}",
        nats.url()
    ));
    assert_eq!(day["status"], "equilibrium");
    scratch.write("readings.csv", followed(&day));
    let bills = scratch.json(&format!(
        "settle --data data --date {DAY} --readings readings.csv"
    ));
    assert_eq!(column(&bills, "imported_kwh"), [1., 2., 3., 4., 5., 6., 7.]);
    let sheet = scratch.ok("statement --data data --csv");
    assert!(sheet.contains("'=1+1"), "{sheet}");
}
