//! Looking at groups and invites, and acting on them.

use std::time::Duration;

use conclave_proto::admin::*;

use super::{Operator, Routes};
use crate::model::{GroupId, InviteId, Result, UserId};
use crate::store::{Filter, Tx, file};

pub(super) fn routes(routes: Routes) -> Routes {
    routes
        .call(list)
        .call(show)
        .call(promote)
        .call(ban)
        .call(mute)
        .call(pause)
        .call(set_owner)
        .call(purge)
        .call(delete)
        .call(list_invites)
        .call(cancel_invite)
}

async fn list(operator: Operator, request: ListGroupsRequest) -> Result<Groups> {
    let filter = Filter::new(&request.search, request.limit);
    Ok(Groups { groups: operator.app.store.inspect(move |view| view.list_groups(&filter)).await? })
}

async fn show(operator: Operator, request: ShowGroupRequest) -> Result<GroupDetail> {
    operator
        .app
        .store
        .inspect(move |view| view.group_detail(&view.find_group(request.group)?))
        .await
}

async fn promote(operator: Operator, request: PromoteRequest) -> Result<GroupChanged> {
    change_member(&operator, "group promote", request.group, request.user, |tx, group, user| {
        tx.make_admin(group, user)
    })
    .await
}

async fn ban(
    operator: Operator,
    BanRequest { group, user, banned }: BanRequest,
) -> Result<GroupChanged> {
    if banned {
        change_member(&operator, "group ban", group, user, |tx, group, user| {
            tx.impose_ban(group, user)
        })
        .await
    } else {
        change_member(&operator, "group unban", group, user, |tx, group, user| {
            tx.lift_ban(group, user)
        })
        .await
    }
}

async fn mute(
    operator: Operator,
    MuteRequest { group, user, muted }: MuteRequest,
) -> Result<GroupChanged> {
    let action = if muted { "group mute" } else { "group unmute" };
    change_member(&operator, action, group, user, move |tx, group, user| {
        tx.set_muted(group, user, muted)
    })
    .await
}

async fn pause(
    operator: Operator,
    PauseRequest { group, paused }: PauseRequest,
) -> Result<GroupChanged> {
    let action = if paused { "group pause" } else { "group resume" };
    change_group(&operator, action, group, move |tx, group| {
        tx.set_paused(group, paused).map(|()| None)
    })
    .await
}

async fn set_owner(
    operator: Operator,
    SetOwnerRequest { group, user }: SetOwnerRequest,
) -> Result<GroupChanged> {
    match user {
        Some(user) => {
            change_member(&operator, "group owner", group, user, |tx, group, user| {
                tx.set_owner(group, Some(user))
            })
            .await
        }
        None => {
            change_group(&operator, "group owner --clear", group, |tx, group| {
                tx.set_owner(group, None).map(|()| None)
            })
            .await
        }
    }
}

async fn purge(operator: Operator, request: PurgeRequest) -> Result<Purged> {
    let PurgeRequest { group, from, older_than_seconds, dry_run } = request;
    let Operator { app, .. } = &operator;
    let planned = app.store.inspect(move |view| {
        let group = view.find_group(group)?;
        let sender = from.map(|user| view.find_user(user)).transpose()?;
        let mut purge = view.purge_of(group.id)?;
        purge.sender = sender.as_ref().map(|sender| sender.id);
        purge.sent_before = older_than_seconds.map(|age| view.now - Duration::from_secs(age));
        let (messages, message_bytes) = view.measure_purge(purge)?;
        let from = sender.map_or(String::new(), |sender| format!(" from {}", sender.username));
        let before = purge.sent_before.map_or(String::new(), |time| format!(" before {time}"));
        let target =
            format!("{messages} messages{from}{before} in {} (id {})", group.name, group.id.0);
        let report = Purged {
            id: group.id.0,
            name: group.name,
            dry_run,
            messages,
            message_bytes,
            bytes_freed: 0,
        };
        Ok((purge, report, target))
    });
    let (purge, report, target) = planned.await?;
    if dry_run {
        return Ok(report);
    }
    let before = file::size_with_wal(app.store.path());
    let started = operator.change("group purge", move |tx| {
        tx.group(purge.group)?;
        Ok((tx.start_purge(purge)?, target))
    });
    started.await?;
    app.maintenance.delete_and_shrink(Duration::ZERO).await?;
    Ok(Purged {
        bytes_freed: before.saturating_sub(file::size_with_wal(app.store.path())),
        ..report
    })
}

async fn delete(operator: Operator, request: DeleteGroupRequest) -> Result<GroupChanged> {
    change_group(&operator, "group delete", request.group, |tx, group| {
        tx.force_delete_group(group)?;
        tx.delete_some().map(|_| None)
    })
    .await
}

async fn list_invites(operator: Operator, request: ListInvitesRequest) -> Result<Invites> {
    let invites = operator.app.store.inspect(move |view| {
        let group = request.group.map(|group| view.find_group(group)).transpose()?;
        let user = request.user.map(|user| view.find_user(user)).transpose()?;
        view.list_invites(group.map(|group| group.id), user.map(|user| user.id))
    });
    Ok(Invites { invites: invites.await? })
}

async fn cancel_invite(
    operator: Operator,
    CancelInviteRequest { id }: CancelInviteRequest,
) -> Result<Invite> {
    let cancelled = operator.change("invite cancel", move |tx| {
        let invite = tx.invite(InviteId(id))?;
        tx.withdraw_invite(&invite)?;
        let target = format!("{} to {} (invite {id})", invite.invitee_name, invite.group_name);
        Ok((tx.report_invite(invite), target))
    });
    cancelled.await
}

async fn change_member(
    operator: &Operator,
    action: &'static str,
    group: String,
    user: String,
    operation: impl FnOnce(&mut Tx<'_>, GroupId, UserId) -> Result<()> + Send + 'static,
) -> Result<GroupChanged> {
    let changed = change_group(operator, action, group, move |tx, group| {
        let user = tx.find_user(user)?;
        tx.require_approved(&user)?;
        operation(tx, group, user.id).map(|()| Some(user.username))
    });
    changed.await
}

/// `operation` returns the name of the user that it concerned, if any.
async fn change_group(
    operator: &Operator,
    action: &'static str,
    group: String,
    operation: impl FnOnce(&mut Tx<'_>, GroupId) -> Result<Option<String>> + Send + 'static,
) -> Result<GroupChanged> {
    let changed = operator.change(action, move |tx| {
        let group = tx.find_group(group)?;
        let username = operation(tx, group.id)?;
        let whom = username.as_ref().map_or(String::new(), |username| format!("{username} in "));
        let target = format!("{whom}{} (id {})", group.name, group.id.0);
        Ok((GroupChanged { id: group.id.0, name: group.name, username }, target))
    });
    changed.await
}
