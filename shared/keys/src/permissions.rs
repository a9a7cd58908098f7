//! A community's NATS account: one user for each party, allowed its own subjects and no others.

use std::collections::{BTreeMap, BTreeSet};

use wattcommons_model::HouseholdId;
use wattcommons_protocol::{Directory, PublicKey, Role, STREAM_BYTES, Subjects, token};

const HEADING: &str = "# Written by wattcommons. Edits here are overwritten.\n";

/// Returns the account as NATS configuration, for an `include` inside the server's `accounts { }`.
pub fn account(directory: &Directory) -> String {
    account_of(directory, &listed(directory))
}

/// The accounts of all communities on one server.
pub struct NatsAccounts {
    pub text: String,
    /// Sentences on each party that was left out.
    pub clashes: Vec<String>,
}

impl NatsAccounts {
    /// Each community comes with the homes that its settlement has recorded, if they are known. NATS refuses a file in
    /// which a key stands twice, so such a key stays only where the file `before` has it.
    pub fn of(
        communities: &[(Directory, Option<BTreeMap<HouseholdId, PublicKey>>)],
        before: &str,
    ) -> Self {
        let mut owners: BTreeMap<String, &str> = BTreeMap::new();
        for (directory, _) in communities {
            let own = before
                .split(HEADING)
                .find(|it| it.starts_with(&account_name(directory)))
                .unwrap_or_default();
            owners.extend(
                own.split("nkey: ").skip(1).filter_map(|it| {
                    Some((it.split_once(',')?.0.to_owned(), &*directory.community))
                }),
            );
        }
        let (mut text, mut clashes, mut names) = (String::new(), Vec::new(), BTreeSet::new());
        for (directory, recorded) in communities {
            let (name, mut seen) = (&*directory.community, BTreeSet::new());
            let mut is_free = |key: &PublicKey| {
                *owners.entry(key.to_string()).or_insert(name) == name
                    && seen.insert(key.to_string())
            };
            let suppliers = directory.supplier_keys();
            if !names.insert(name)
                || ![&directory.operator.key, &directory.settlement.key]
                    .into_iter()
                    .chain(suppliers.values())
                    .all(&mut is_free)
            {
                clashes.push(format!("{name} is left out, because another community has its name or one of its services' keys"));
                continue;
            }
            let mut homes = recorded.clone().unwrap_or_else(|| listed(directory));
            let taken = homes.extract_if(.., |_, key| !is_free(key));
            clashes.extend(taken.map(|(id, _)| format!("{name}: {id} cannot log in, because its key is used elsewhere on this server. Give it a new one")));
            text += &account_of(directory, &homes);
        }
        Self { text, clashes }
    }
}

fn listed(directory: &Directory) -> BTreeMap<HouseholdId, PublicKey> {
    directory
        .members()
        .map(|(id, it)| (id.clone(), it.keys.key.clone()))
        .collect()
}

fn account_name(directory: &Directory) -> String {
    format!("\"wattcommons-{}\"", token(&directory.community))
}

fn account_of(directory: &Directory, homes: &BTreeMap<HouseholdId, PublicKey>) -> String {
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
        operator_writes
            .extend(["INFO", "CREATE", "UPDATE", "MSG.GET"].map(|action| api(action, &stream)));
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
    let homes = homes.iter().map(|(id, key)| {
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
    // No stream can reserve more than this. `max_bytes_required` would also refuse streams with no limit, but a
    // restarted server then drops those of the first release.
    let limits = format!("{{ disk_max_stream_bytes: {STREAM_BYTES} }}");
    format!(
        "{HEADING}{}: {{\n  jetstream: {limits}\n  users: [\n{}  ]\n}}\n",
        account_name(directory),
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
