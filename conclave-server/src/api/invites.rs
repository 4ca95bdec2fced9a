//! Invites, and the Welcomes that accepting them releases.

use std::ops::ControlFlow;

use axum::http::StatusCode;
use axum::response::Response;
use conclave_proto::v1::*;

use super::pipeline::chunked::{self, Chunk, Cursor};
use super::pipeline::extract::Path;
use super::{Reply, State};
use crate::model::{
    Blob, CommitBasis, Error, Escrow, GroupId, Invite, InviteId, Result, Session, UserId, Welcome,
    WelcomeId,
};
use crate::net::protobuf::Proto;
use crate::store::View;
use crate::workarounds::Client;

pub(super) async fn prepare(
    api: State,
    session: Session,
    client: Client,
    Path(group): Path<GroupId>,
    basis: CommitBasis,
    Proto(request): Proto<InviteToGroupRequest>,
) -> Reply<InviteToGroupResponse> {
    let invitees = request.user_ids.into_iter().map(UserId).collect();
    let claim = api
        .store
        .write_as(session, move |tx, user| tx.claim_for_invite(user, group, &invitees, basis));
    let packages = api.workarounds.begin_invite(session.user, client, claim).await?;
    let member_key_packages =
        packages.into_iter().map(|(user, data)| (user.0, data.into())).collect();
    Ok(Proto(InviteToGroupResponse { member_key_packages }))
}

pub(super) async fn escrow(
    api: State,
    session: Session,
    Path(group): Path<GroupId>,
    basis: CommitBasis,
    Proto(request): Proto<EscrowInviteRequest>,
) -> Reply<EscrowInviteResponse> {
    if request.invitee_id == 0 {
        return Err(Error::invalid("invitee_id is required"));
    }
    let invitee = UserId(request.invitee_id);
    let escrow = Escrow {
        commit: Blob::required("commit_message", request.commit_message)?,
        welcome: Blob::required("welcome_message", request.welcome_message)?,
        group_info: Blob::required("group_info", request.group_info)?,
        basis,
    };
    let escrowed = api
        .store
        .write_as(session, move |tx, user| tx.escrow_invite(user, group, invitee, &escrow))
        .await;
    api.workarounds.end_invite(session.user);
    escrowed.map(|()| Proto(EscrowInviteResponse {}))
}

pub(super) async fn cancel(
    api: State,
    session: Session,
    Path(group): Path<GroupId>,
    Proto(request): Proto<CancelInviteRequest>,
) -> Reply<CancelInviteResponse> {
    api.store
        .write_as(session, move |tx, user| {
            tx.cancel_invite(user, group, UserId(request.invitee_id))
        })
        .await?;
    Ok(Proto(CancelInviteResponse {}))
}

pub(super) async fn of_group(
    api: State,
    session: Session,
    Path(group): Path<GroupId>,
) -> Reply<ListGroupPendingInvitesResponse> {
    let invites = api.store.read(move |view| view.invites_to_group(session.user, group)).await?;
    Ok(Proto(ListGroupPendingInvitesResponse {
        invites: invites.into_iter().map(pending_invite).collect(),
    }))
}

pub(super) async fn own(api: State, session: Session) -> Reply<ListPendingInvitesResponse> {
    let invites = api.store.read(move |view| view.invites_for(session.user)).await?;
    Ok(Proto(ListPendingInvitesResponse {
        invites: invites.into_iter().map(pending_invite).collect(),
    }))
}

pub(super) async fn accept(
    api: State,
    session: Session,
    Path(invite): Path<InviteId>,
) -> Reply<AcceptInviteResponse> {
    api.store.write_as(session, move |tx, user| tx.accept_invite(user, invite)).await?;
    Ok(Proto(AcceptInviteResponse {}))
}

pub(super) async fn decline(
    api: State,
    session: Session,
    Path(invite): Path<InviteId>,
) -> Reply<DeclineInviteResponse> {
    api.store.write_as(session, move |tx, user| tx.decline_invite(user, invite)).await?;
    Ok(Proto(DeclineInviteResponse {}))
}

pub(super) async fn welcomes(api: State, session: Session) -> Result<Response> {
    chunked::reply(&api, session, WelcomeId(0)).await
}

impl Cursor for WelcomeId {
    fn read(
        &mut self,
        view: &View<'_>,
        user: UserId,
        chunk: &mut Chunk,
    ) -> Result<ControlFlow<()>> {
        view.welcomes(user, *self, |welcome| {
            *self = welcome.id;
            chunk.push(ListPendingWelcomesResponse { welcomes: vec![pending_welcome(welcome)] })
        })
    }
}

pub(super) async fn acknowledge_welcome(
    api: State,
    session: Session,
    Path(welcome): Path<WelcomeId>,
) -> Result<StatusCode> {
    api.workarounds.acknowledge_welcome(session, welcome).await?;
    Ok(StatusCode::NO_CONTENT)
}

fn pending_invite(invite: Invite) -> PendingInvite {
    PendingInvite {
        invite_id: invite.id.0,
        group_id: invite.group.0,
        group_name: invite.group_name,
        group_alias: invite.group_alias,
        inviter_username: invite.inviter_name,
        created_at: invite.created_at.to_wire(),
        invitee_id: invite.invitee.0,
        inviter_id: invite.inviter.0,
    }
}

fn pending_welcome(Welcome { id, group, group_alias, data }: Welcome) -> PendingWelcome {
    PendingWelcome {
        group_id: group.0,
        group_alias,
        welcome_message: data.into(),
        welcome_id: id.0,
    }
}
