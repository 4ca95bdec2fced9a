//! Quotas, the disk's reserve, and deleting to get space back.

mod deletion;
mod memory;
mod quota;
mod small_disk;

use conclave_tests::TestServer;

/// What a row and a group count for in a quota, beside their blobs.
const ROW: u64 = 64;
const GROUP: u64 = 512;

/// Compares each user's counters with the rows that the database holds.
pub(crate) fn assert_usage_is_exact(server: &TestServer) {
    let wrong: Option<String> = server
        .sql()
        .query_row(
            "SELECT group_concat(username) FROM users u
             WHERE (SELECT bytes FROM usage WHERE user_id = u.id) IS NOT CAST(
                   (SELECT total(length(body)) FROM messages WHERE sender_id = u.id)
                 + (SELECT total(length(data)) FROM key_packages WHERE user_id = u.id)
                 + (SELECT total(length(data)) FROM welcomes WHERE inviter_id = u.id)
                 + (SELECT total(length(commit_message)) + total(length(welcome)) + total(length(group_info))
                    FROM invites WHERE inviter_id = u.id)
                 + (SELECT total(length(data)) FROM group_infos LEFT JOIN group_info_authors USING (group_id)
                    WHERE coalesce(user_id, u.id) = u.id) AS INTEGER)
                OR (SELECT overhead FROM usage WHERE user_id = u.id) IS NOT ?1 * (
                   (SELECT count(*) FROM messages WHERE sender_id = u.id)
                 + (SELECT count(*) FROM key_packages WHERE user_id = u.id)
                 + (SELECT count(*) FROM welcomes WHERE inviter_id = u.id)
                 + (SELECT count(*) FROM invites WHERE inviter_id = u.id)
                 + (SELECT count(*) FROM group_info_authors WHERE user_id = u.id))
                 + ?2 * (SELECT count(*) FROM groups WHERE creator_id = u.id)",
            [ROW, GROUP],
            |row| row.get(0),
        )
        .unwrap();
    assert_eq!(wrong, None);
}

fn stored_by(server: &TestServer, user: &str) -> u64 {
    server.json(&format!("user quota {user}"))["stored_bytes"].as_u64().unwrap()
}
