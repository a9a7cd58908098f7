//! Joins a community by an invitation's link. The key is made here, and only its public half leaves.

use anyhow::Result;
use url::{Host, Url};
use wattcommons_feedback::bad_input;
use wattcommons_language::tr;
use wattcommons_protocol::{
    Hash, InvitationCode, JOIN_VERSION, JoinRequest, Signed, Signer, Welcome,
};

use crate::folder::{AUTHORITY, HOME_FILE, JOINED};
use crate::settlement::request;
use crate::setup::Setup;
use crate::{HomeFolder, Joined};

/// The key that is on its way to the community, with the hash of its invitation.
const PENDING: &str = "joining.json";
const PATH: &str = "/member/join/";

/// Joins, or gives a home that has joined a new key. Repeating it with the same link changes nothing.
pub fn join(folder: &HomeFolder, link: &str) -> Result<Joined> {
    let (service, code) = read_link(link)?;
    let (invitation, before) = (
        Hash::of(code.secret.as_bytes()).to_string(),
        folder.joined()?,
    );
    if let Some(joined) = before.as_ref().filter(|it| it.invitation == invitation) {
        return Ok(joined.clone());
    }
    // The key is on disk before it is sent, so that a lost answer can be asked for again.
    let pending = folder
        .read::<(String, String)>(PENDING)?
        .filter(|it| it.0 == invitation);
    let seed = pending.map_or_else(|| Signer::generate().seed(), |it| it.1);
    folder.write(PENDING, &serde_json::to_string(&(&invitation, &seed))?)?;
    let signer = Signer::from_seed(&seed)?;
    let asked = JoinRequest {
        version: JOIN_VERSION,
        invitation: code.secret.clone(),
        key: signer.public().clone(),
    };
    let answer = request(
        &service,
        "/v1/join",
        None,
        Some(&Signed::new(asked, &signer).to_bytes()),
    )?;
    let is_genuine = |it: &Signed<Welcome>| {
        code.names(&it.settlement.key) && it.is_by(&it.settlement.key) && it.key == *signer.public()
    };
    let welcome = Signed::<Welcome>::parse(&answer).ok().filter(is_genuine).ok_or_else(|| {
        bad_input(tr!("the answer is not from the community that made this invitation. Ask your manager for a new one"))
    })?;
    let holder = |it: &Welcome| (it.community.clone(), it.household.clone(), it.membership);
    if before
        .as_ref()
        .is_some_and(|it| holder(&it.welcome) != holder(&welcome))
    {
        return Err(bad_input(tr!(
            "this invitation is for another member, and the data here is not theirs. Start with an empty data folder, and ask for a new invitation"
        )));
    }
    welcome
        .nats_authority
        .as_ref()
        .map_or(Ok(()), |pem| folder.write(AUTHORITY, pem))?;
    if !folder.path(HOME_FILE).exists() {
        Setup::default().write(folder, &welcome)?;
    }
    let joined = Joined {
        service,
        welcome: Welcome::clone(&welcome),
        seed,
        invitation,
    };
    folder.write(JOINED, &serde_json::to_string_pretty(&joined)?)?;
    std::fs::remove_file(folder.path(PENDING))?;
    Ok(joined)
}

/// Returns the service's address, and the code.
fn read_link(link: &str) -> Result<(String, InvitationCode)> {
    let parts = Url::parse(link.trim()).ok().and_then(|url| {
        let (prefix, code) = url.path().split_once(PATH)?;
        let (service, code) = (
            url.origin().ascii_serialization() + prefix,
            code.trim_end_matches('/').parse().ok()?,
        );
        Some((url, service, code))
    });
    let (url, service, code) = parts
        .ok_or_else(|| bad_input(tr!("this is not a whole invitation. Copy all of the link")))?;
    let is_local = match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        host => host == Some(Host::Domain("localhost")),
    };
    if url.scheme() != "https" && !(is_local && url.scheme() == "http") {
        return Err(bad_input(tr!(
            "the link must start with https://, or others could read it on its way. Ask your manager"
        )));
    }
    Ok((service, code))
}
