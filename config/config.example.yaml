# Herald's configuration. docs/reference/configuration.md describes every key.
# Paths are relative to this file. Any secret can be read from a file instead: add _path to its key.

# The part of a user id after the colon.
server_name: example.org

# Where browsers reach the public listener, usually through a reverse proxy. Consent links start with it.
# Until it is set, they work on this machine only.
#public_baseurl: https://notices.example.org/

# Signs personal consent links. Changing it breaks the links already sent.
form_secret: change-me

homeserver:
  url: http://127.0.0.1:8008
  registration: registration.yaml
  # Lets Herald tag rooms without the module. Optional: its token can act as any local user.
  tag_registration: registration-tags.yaml
  # A Synapse admin's access token, for the synapse_admin_api account source.
  #admin_token_path: admin-token.txt

# Herald's module in Synapse, which makes tag_registration unnecessary. See docs/guides/module.md.
#synapse_module:
#  token_path: module-token.txt
#  # With true, it stops users who have not agreed.
#  block: false

listeners:
  # Consent pages.
  public: { host: 127.0.0.1, port: 9300 }
  # The homeserver's transactions, the admin API, /health and /metrics. Keep it off the internet.
  # The url in registration.yaml must lead here.
  internal: { host: 127.0.0.1, port: 9301 }

# A folder for the embedded database. In production, use a PostgreSQL server:
# postgres://herald:password@localhost/herald
database: data

# For the admin API and the commands that call it. Roles: admin, policy_owner, viewer.
api_tokens:
  - name: admin
    role: admin
    token: change-me

# How Herald learns who has an account. Keep one source.
accounts:
  # Herald knows only the users that it is told about.
  source: manual

  # Synapse on PostgreSQL, through a read-only role:
  #source: synapse_database
  #database_url: postgres://herald_ro:password@localhost/synapse

  # Synapse on SQLite, or hosted. Needs homeserver.admin_token.
  #source: synapse_admin_api

  # Any PostgreSQL table:
  #source: sql
  #database_url: postgres://herald_ro:password@localhost/members
  #query: SELECT mxid AS user_id, accepted_terms AS consent_version FROM members

  poll_interval: 5s

# Who may use the console, at /console on the internal listener. An API token signs in there too.
#console:
#  roles:
#    admin: [alice]
#    policy_owner: [bob]
#    viewer: []

# Lets users prove an email address, phone number or DID, and be found by it. Email needs `email`.
#identity:
#  enabled: true
#email:
#  smtp_url: smtp://localhost:25
#  from: notices@example.org

# A folder of files such as en.json or pl.json, which change Herald's own texts or add a language.
#locales_dir: texts

delivery:
  # gentle leaves the homeserver room for its users; full sends as fast as it will go.
  pace: gentle

# Takes the keys of Synapse's section of the same name.
server_notices:
  system_mxid_display_name: Server Notices
  room_name: Server Notices
  # Avatars are mxc:// URIs or local images.
  #system_mxid_avatar_url: avatar.png
  #room_avatar_url: avatar.png

# Takes the keys of Synapse's section of the same name. Remove it to send notices only.
user_consent:
  # Holds <language>/<version>.md or .html. To change the policy, add a file and raise the version.
  # Nobody is asked while the file still holds the example text.
  template_dir: policies
  version: 1.0
  policy_name: Privacy Policy
  server_notice_content:
    msgtype: m.text
    body: >-
      Please read and accept our %(policies)s.
      This link is yours alone, so do not share it: %(consent_uri)s
    format: org.matrix.custom.html
    formatted_body: >-
      <p>Please <a href="%(consent_uri)s">read and accept our %(policies)s</a>.</p>
      <p>This link is yours alone, so do not share it.</p>
  send_server_notice_to_guests: false
  # Users who are never asked, besides deactivated, bridge, bot and support accounts.
  #exempt_users: ['monitoring', 'test-*']
