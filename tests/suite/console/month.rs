//! A treasurer's month in the browser, from the gaps to the documents that a member downloads.

use super::Manager;
use crate::month::{NOON, june, lane};

#[test]
#[ignore = "needs chromium and chromium-driver"]
fn a_month_goes_from_its_gaps_to_paid_documents() {
    let scratch = lane();
    // West's meter is swapped on the 12th, and its new one reports under another id.
    let swapped = june(1..=11, &NOON)
        + june(12..=30, &NOON)
            .replace("west", "w2")
            .split_once('\n')
            .unwrap()
            .1;
    scratch.write("june.csv", swapped);
    let manager = Manager::of_lane(&scratch);
    let browser = &manager.browser;
    manager.upload(&["june.csv"]);
    assert!(
        browser
            .text("#notes")
            .contains("no member has the meter \"w2\"")
    );
    manager.confirm("");
    manager.open("/months?month=2026-06");
    assert_eq!(browser.texts("#gaps td:nth-child(2)"), ["west"; 19]);
    browser.inspect();
    browser.follow("#close button");
    let refusal = browser.text("#notice.bad");
    assert!(
        refusal.contains("west") && !refusal.contains("--"),
        "{refusal}"
    );

    manager.open("/members/member?id=west");
    browser.inspect();
    browser.set("#swap [name=on]", "2026-06-12");
    browser.fill("#swap [name=new]", "w2");
    browser.follow("#swap button");
    manager.confirm("A new meter");
    manager.open("/members/member?id=east");
    browser.set("#move [name=last_day]", "2026-06-10");
    browser.set("#move [name=first_day]", "2026-06-21");
    browser.follow("#move button");
    browser.inspect();
    manager.confirm("Reported late");
    manager.open("/months?month=2026-06");
    assert!(
        browser.texts("#gaps").is_empty(),
        "{}",
        browser.text("#gaps")
    );
    browser.fill("#reprice [name=sharing_price]", "0,10");
    browser.follow("#reprice button");
    manager.confirm("The board set 0.10");

    manager.open("/statements?month=2026-06");
    assert_eq!(browser.text("#status"), "Open");
    assert_eq!(browser.texts("#accounts tbody .badge").len(), 6);
    assert!(!browser.text("main").contains("Final"));
    browser.follow("main [href*=months]");
    browser.follow("#invoice button");
    assert!(
        browser
            .text("#notice.bad")
            .contains("east has changed hands, so say whose row this is")
    );
    scratch.edit("members.csv", "mandate_date", "mandate_date,membership");
    scratch.edit("members.csv", "M-east,2026-05-01", "M-east,2026-05-01,1");
    browser.follow("#invoice button");
    assert!(
        browser
            .text("#notice.bad")
            .contains("east (membership 2) has no name")
    );
    manager.open("/members");
    browser.inspect();
    browser.follow("#members [href$='id=east&membership=2']");
    browser.fill("#details [name=name]", "<b>New</b> tenant");
    browser.fill("#details [name=address]", "2 Lane, 1010 Town, AT");
    browser.fill("#details [name=iban]", "DE00 1234");
    browser.follow("#details button");
    assert!(browser.text("#notice.bad").contains("not a valid IBAN"));
    browser.fill("#details [name=iban]", "");
    browser.follow("#details button");
    manager.confirm("");
    manager.open("/months?month=2026-06");
    browser.follow("#invoice button");
    // Each tenant of east has ten days of 12.5 kWh at 0.10, with 20% VAT.
    assert_eq!(browser.texts("#documents b")[..2], ["15.00", "15.00"]);
    browser.inspect();
    manager.confirm("");
    assert_eq!(browser.text("h1"), "Documents");
    assert_eq!(browser.text("#owed"), "360.00");
    browser.inspect();
    browser.follow(".mark-file button");
    manager.confirm("");
    assert_eq!(browser.text("#owed"), "15.00");
    manager.open("/statements?month=2026-06");
    assert_eq!(browser.text("#status"), "Closed");

    // The tenant who left sees their own days and their own document, and no other.
    manager.open("/statements/household?id=east&membership=1");
    browser.follow("#issue");
    browser.sign_in(
        &manager.served.url("/member/documents"),
        &browser.text(".secret"),
    );
    assert_eq!(browser.texts("#documents .item a"), ["Invoice 2026-0001"]);
    browser.inspect();
    browser.follow(".top nav a");
    assert_eq!(browser.texts("#days tbody tr").len(), 10);
    assert_eq!(browser.text("#status"), "Final");
    assert!(browser.text("#corrections").contains("The board set 0.10"));
    browser.inspect();
    browser.open(&manager.served.url("/member/documents/2026-0002.pdf"));
    assert!(
        browser.text("main").contains("no such document"),
        "{}",
        browser.text("main")
    );
}
