//! Looking at users and acting on them.

use conclave_proto::admin::quota_request::Change;
use conclave_proto::admin::*;

use super::{Operator, Routes};
use crate::model::{NameOrId, Password, Result, UserId, random_hex};
use crate::store::{Filter, Quota, Tx, UserFilter};

pub(super) fn routes(routes: Routes) -> Routes {
    routes
        .call(list)
        .call(show)
        .call(decide)
        .call(suspend)
        .call(log_out)
        .call(reset_password)
        .call(quota)
        .call(delete)
        .call(key_packages)
}

async fn list(operator: Operator, request: ListUsersRequest) -> Result<Users> {
    let filter = Filter::new(&request.search, request.limit);
    let only = UserFilter { suspended: request.suspended_only, pending: request.pending_only };
    Ok(Users {
        users: operator.app.store.inspect(move |view| view.list_users(&filter, only)).await?,
    })
}

async fn show(Operator { app, .. }: Operator, request: ShowUserRequest) -> Result<UserDetail> {
    let events = app.events.clone();
    let detail = app.store.inspect(move |view| {
        let profile = view.find_user(request.user)?;
        let open_streams = events.open_streams_of(profile.id) as u64;
        Ok(UserDetail { open_streams, ..view.user_detail(profile)? })
    });
    detail.await
}

async fn key_packages(operator: Operator, request: KeyPackagesRequest) -> Result<KeyPackageCounts> {
    let filter = Filter::new(&request.search, request.limit);
    Ok(KeyPackageCounts {
        users: operator
            .app
            .store
            .inspect(move |view| view.list_key_packages(&filter, request.low))
            .await?,
    })
}

/// All or none, with an audit entry for each.
async fn decide(
    Operator { app, actor }: Operator,
    DecideRequest { users, approve }: DecideRequest,
) -> Result<Decided> {
    let decided = app.store.write(move |tx| {
        let mut accounts =
            users.into_iter().map(|user| tx.find_user(user)).collect::<Result<Vec<_>>>()?;
        accounts.sort_by_key(|account| account.id);
        accounts.dedup_by_key(|account| account.id);
        let mut users = Vec::new();
        for account in accounts {
            let action = if approve {
                tx.approve(&account).map(|()| "user approve")
            } else {
                tx.reject(&account).map(|()| "user reject")
            }?;
            let (id, username) = (account.id.0, account.username);
            tx.audit(&actor, action, &format!("{username} (id {id})"))?;
            users.push(UserChanged { id, username, ..UserChanged::default() });
        }
        Ok(Decided { users })
    });
    decided.await
}

async fn suspend(operator: Operator, request: SuspendUserRequest) -> Result<UserChanged> {
    let SuspendUserRequest { user, suspended } = request;
    let action = if suspended { "user suspend" } else { "user resume" };
    change(&operator, action, user, move |tx, user| tx.set_suspended(user, suspended)).await
}

async fn log_out(operator: Operator, request: LogoutUserRequest) -> Result<UserChanged> {
    change(&operator, "user logout", request.user, |tx, user| tx.end_sessions(user)).await
}

async fn reset_password(operator: Operator, request: ResetPasswordRequest) -> Result<UserChanged> {
    let (password, generated) = match request.password {
        Some(chosen) => (chosen, None),
        None => random_hex::<12>().map(|generated| (generated.clone(), Some(generated)))?,
    };
    let hash = operator.app.hasher.hash(Password::new(password)?).await?;
    let changed = change(&operator, "user reset-password", request.user, move |tx, user| {
        tx.set_password(user, &hash)?;
        tx.end_sessions(user)
    });
    Ok(UserChanged { password: generated, ..changed.await? })
}

async fn quota(
    operator: Operator,
    QuotaRequest { user, change }: QuotaRequest,
) -> Result<UserUsage> {
    let (quota, shown) = match change {
        None => {
            return operator
                .app
                .store
                .read(move |view| view.user_usage(view.find_user(user)?.id))
                .await;
        }
        Some(Change::Bytes(bytes)) => (Quota::Bytes(bytes), format!("{bytes} bytes")),
        Some(Change::Unlimited(_)) => (Quota::Unlimited, "unlimited".to_owned()),
        Some(Change::Reset(_)) => (Quota::Default, "the default".to_owned()),
    };
    let changed = operator.change("user quota", move |tx| {
        let user = tx.find_user(user)?;
        tx.set_quota(user.id, quota)?;
        Ok((tx.user_usage(user.id)?, format!("{} (id {}) to {shown}", user.username, user.id.0)))
    });
    changed.await
}

async fn delete(operator: Operator, request: DeleteUserRequest) -> Result<UserChanged> {
    let deleted =
        change(&operator, "user delete", request.user, |tx, user| tx.delete_account(user)).await?;
    operator.app.maintenance.finish_deleting_accounts().await;
    Ok(deleted)
}

/// `operation` returns how many sessions it ended.
async fn change(
    operator: &Operator,
    action: &'static str,
    name_or_id: impl Into<NameOrId> + Send + 'static,
    operation: impl FnOnce(&mut Tx<'_>, UserId) -> Result<usize> + Send + 'static,
) -> Result<UserChanged> {
    let changed = operator.change(action, move |tx| {
        let user = tx.find_user(name_or_id)?;
        let sessions_ended = operation(tx, user.id)? as u64;
        let target = format!("{} (id {})", user.username, user.id.0);
        Ok((
            UserChanged { id: user.id.0, username: user.username, sessions_ended, password: None },
            target,
        ))
    });
    changed.await
}
