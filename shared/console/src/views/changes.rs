//! Changes to the books. In a browser, each is first shown as a preview, and counts once it is confirmed.

mod forms;

use std::num::NonZeroUsize;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use wattcommons_books::{BillEffect, ChangeReport, FileReport, Surface};
use wattcommons_formats::with_form_labels;
use wattcommons_protocol::Hash;
use wattcommons_treasury::{Change, ChangeOutcome, ChangeRequest, DocumentRow};
use wattcommons_web::{FlashMessage, Form, Identity, Page, RequestError};

use super::joining;
use crate::Upload;
use crate::pending::{PendingChange, Proposal};
use crate::problems::{page_words, refusal};
use crate::staff::signed_name;
use crate::state::ConsoleState;

const NOTES_SHOWN: usize = 20;
const FILES_SHOWN: usize = 50;
const GONE: &str = "that change has been made already, or its preview is too old. The History page lists what was made";

#[derive(Deserialize)]
pub struct PreviewQuery {
    key: String,
    page: Option<NonZeroUsize>,
}

#[derive(Serialize)]
pub struct PreviewPage {
    key: String,
    back: String,
    refusal: Option<String>,
    report: ChangeReport,
    /// The members whose bills change, the largest change first.
    households: Page<BillEffect>,
    documents: Page<DocumentRow>,
    files: Vec<FileReport>,
    needs_reason: bool,
    changes_anything: bool,
    /// For an upload: its reading options, and whether the manager vouches for it.
    options: Option<Value>,
}

/// How a proposal is to be carried out: as a preview, or as confirmed.
#[derive(Default)]
struct Confirmation {
    by: Option<String>,
    reason: String,
    previewed: Option<Hash>,
}

pub fn apply(
    console: &ConsoleState,
    who: &Identity,
    mut request: ChangeRequest,
) -> Result<ChangeOutcome> {
    request.by = signed_name(who).or(request.by);
    console
        .treasury()
        .apply(&request, Surface::Command, console.service.now())
        .map_err(refusal)
}

pub fn page(
    console: &ConsoleState,
    _: &Identity,
    PreviewQuery { key, page }: PreviewQuery,
) -> Result<PreviewPage> {
    let pending = console
        .pending
        .get(&key)
        .ok_or_else(|| RequestError::absent(GONE))?;
    let (mut outcome, files) = pending.preview.clone().unwrap_or_default();
    let mut households = std::mem::take(&mut outcome.report.households);
    let size = |it: &BillEffect| (it.due[1] - it.due[0]).abs() + (it.total[1] - it.total[0]).abs();
    households.sort_by(|a, b| size(b).total_cmp(&size(a)));
    let options = match &pending.proposal {
        Proposal::Upload(upload, _) => {
            let mut options: Value =
                serde_json::from_str(upload.mapping.as_deref().unwrap_or("{}"))?;
            options["accept"] = upload.accept.into();
            Some(options)
        }
        Proposal::Change(_) => None,
    };
    Ok(PreviewPage {
        key,
        back: pending.back.clone(),
        refusal: pending.preview.as_ref().err().cloned(),
        households: Page::from_list(&households, page, |it| Ok(it.clone()))?,
        documents: Page::from_list(&outcome.documents, page, |it| Ok(it.clone()))?,
        needs_reason: matches!(&pending.proposal, Proposal::Change(it) if it.needs_reason()),
        changes_anything: outcome.report.is_effective,
        report: outcome.report,
        files,
        options,
    })
}

pub fn propose(console: &ConsoleState, _: &Identity, form: &Form) -> Result<FlashMessage> {
    let pending = preview(
        console,
        Proposal::Change(forms::change(form).map_err(refusal)?),
        form.text("back").unwrap_or_default(),
    )?;
    match &pending.preview {
        Err(why) => Err(RequestError::invalid(why)),
        Ok(_) => Ok(show(console, pending)),
    }
}

pub fn confirm(console: &ConsoleState, who: &Identity, form: &Form) -> Result<FlashMessage> {
    let pending = console.pending.take(form.text("key").unwrap_or_default());
    let pending = pending.ok_or_else(|| RequestError::conflict(GONE))?;
    let confirmation = Confirmation {
        by: signed_name(who).or(form.text("by").map(str::to_owned)),
        reason: form.text("reason").unwrap_or_default().to_owned(),
        previewed: Some(
            pending
                .preview
                .as_ref()
                .map(|it| it.0.report.digest)
                .unwrap_or_default(),
        ),
    };
    let outcome = match carry_out(console, &pending.proposal, confirmation) {
        Ok((outcome, _)) => outcome,
        Err(cause) => {
            let details = vec![page_words(cause)?];
            return Ok(FlashMessage {
                headline: "Nothing was changed".into(),
                failed: true,
                details,
                ..show(
                    console,
                    preview(console, pending.proposal.clone(), &pending.back)?,
                )
            });
        }
    };
    if let Proposal::Change(Change::Add(members)) = &pending.proposal {
        let homes = Vec::from_iter(members.iter().map(|it| it.household.clone()));
        return joining::notice(console, &joining::accounts(console, &homes, None)?, form);
    }
    let ChangeOutcome {
        report,
        failures,
        run,
        ..
    } = outcome;
    let id = report
        .id
        .map(|id| format!("This is change {id} on the History page."));
    Ok(FlashMessage {
        failed: !failures.is_empty(),
        details: failures.into_iter().chain(id).collect(),
        next: Some(run.map_or_else(|| pending.back.clone(), |_| "/manager/documents".into())),
        ..FlashMessage::done(format!("Done: {}", report.summary))
    })
}

/// Works out what a proposal would do.
pub fn preview(console: &ConsoleState, proposal: Proposal, back: &str) -> Result<PendingChange> {
    let preview = match carry_out(console, &proposal, Confirmation::default()) {
        Ok(shown) => Ok(shown),
        Err(cause) => Err(page_words(cause)?),
    };
    let back = Some(back)
        .filter(|it| it.starts_with("/manager/"))
        .unwrap_or("/manager/history")
        .to_owned();
    Ok(PendingChange {
        proposal,
        back,
        preview,
    })
}

/// Leads to the page of a preview.
pub fn show(console: &ConsoleState, pending: PendingChange) -> FlashMessage {
    FlashMessage {
        next: Some(format!("/manager/changes/{}", console.pending.add(pending))),
        ..FlashMessage::default()
    }
}

fn carry_out(
    console: &ConsoleState,
    proposal: &Proposal,
    confirmation: Confirmation,
) -> Result<(ChangeOutcome, Vec<FileReport>)> {
    let Confirmation {
        by,
        reason,
        previewed,
    } = confirmation;
    let preview = previewed.is_none();
    let (upload, files) = match proposal {
        Proposal::Upload(upload, files) => (Upload::clone(upload), files),
        Proposal::Change(change) => {
            let change = change.clone();
            let request = ChangeRequest {
                change,
                by,
                reason,
                preview,
                previewed,
            };
            return Ok((
                console
                    .treasury()
                    .apply(&request, Surface::Console, console.service.now())?,
                Vec::new(),
            ));
        }
    };
    let upload = Upload {
        by,
        reason: Some(reason),
        preview,
        previewed,
        ..upload
    };
    let mut taken = upload.take(files, &*console.service, Surface::Console)?;
    let unshown = [
        ("notes", taken.notes.len(), NOTES_SHOWN),
        ("files", taken.files.len(), FILES_SHOWN),
    ];
    let unshown = unshown
        .into_iter()
        .filter(|it| it.1 > it.2)
        .map(|(what, all, shown)| format!("Only {shown} of {all} {what} are shown."));
    let notes = taken
        .notes
        .iter()
        .take(NOTES_SHOWN)
        .map(|it| with_form_labels(it) + ".");
    taken.change.notes.extend(notes.chain(unshown));
    taken.files.truncate(FILES_SHOWN);
    for line in taken.files.iter_mut().flat_map(|it| &mut it.understood) {
        *line = with_form_labels(line);
    }
    Ok((ChangeOutcome::of(taken.change), taken.files))
}
