//! A community's NATS account: one user for each party, allowed its own subjects and no others.

use wattcommons_protocol::{Directory, PublicKey, Role, Subjects, token};

/// Returns the account as NATS configuration, for an `include` inside the server's `accounts { }`.
pub fn account(directory: &Directory) -> String {
    let subjects = Subjects::new(&directory.community);
    let api = |action: &str, stream: &str| format!("$JS.API.STREAM.{action}.{stream}");
    let inbox = |role| format!("{}.>", subjects.inbox(role));
    let mut operator_writes = vec![
        subjects.to_home(None),
        subjects.outlook(),
        subjects.to_settlement(),
        subjects.journal(),
        subjects.lease(),
    ];
    let mut operator_reads = vec![
        subjects.from_home(None),
        subjects.live(None),
        subjects.to_operator(),
        inbox(Role::Operator),
    ];
    let suppliers = directory.supplier_keys();
    // The operator keeps these permissions even after every supplier has been removed, because it
    // stays subscribed to their subjects.
    if !directory.suppliers.is_empty() {
        operator_writes.push(subjects.to_supplier(None));
        operator_reads.push(subjects.from_supplier(None));
    }
    for stream in [subjects.journal_stream(), subjects.lease_stream()] {
        operator_writes.extend(["INFO", "CREATE", "MSG.GET"].map(|action| api(action, &stream)));
    }
    let services = [
        user(&directory.operator.key, &operator_writes, &operator_reads),
        user(
            &directory.settlement.key,
            &[
                subjects.to_operator(),
                subjects.history(None),
                api("MSG.GET", &subjects.journal_stream()),
            ],
            &[
                subjects.to_settlement(),
                subjects.history_request(None),
                inbox(Role::Settlement),
            ],
        ),
    ];
    let homes = directory.members().map(|(id, listing)| {
        let key = &listing.keys.key;
        let writes = [
            subjects.from_home(Some(id)),
            subjects.history_request(Some(id)),
            subjects.live(Some(id)),
        ];
        let reads = [
            subjects.to_home(Some(id)),
            subjects.history(Some((id, key))),
            subjects.outlook(),
        ];
        user(key, &writes, &reads)
    });
    let suppliers = suppliers.iter().map(|(id, key)| {
        let (writes, reads) = (
            subjects.from_supplier(Some(id)),
            subjects.to_supplier(Some(id)),
        );
        user(key, &[writes], &[reads])
    });
    format!(
        "# Written by wattcommons from public.json. Edits here are overwritten.\n\
         \"wattcommons-{}\": {{\n  jetstream: enabled\n  users: [\n{}  ]\n}}\n",
        token(&directory.community),
        services
            .into_iter()
            .chain(homes)
            .chain(suppliers)
            .collect::<String>()
    )
}

/// Formats one NATS user with its permissions. The names inside subjects are escaped already, so
/// the subjects need no further escaping.
fn user(key: &PublicKey, writes: &[String], reads: &[String]) -> String {
    format!("    {{ nkey: {key}, permissions: {{ publish: {writes:?}, subscribe: {reads:?} }} }}\n")
}
