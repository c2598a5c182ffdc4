"""Accounts and their passwords."""

from sqlalchemy import select

from app.adapters import passwords
from app.domain import organizations
from app.domain.errors import Refusal
from app.domain.operations import transaction
from app.domain.sessions import Client
from app.domain.text import clean_email, clean_name
from app.models import Credentials, User, db
from app.models.engine import upsert

MIN_PASSWORD_LENGTH, MAX_PASSWORD_LENGTH = 8, 1024


def find(email: str) -> User | None:
    return db.session.scalar(select(User).filter_by(email=clean_email(email)))


def check_new_password(password: str) -> None:
    if not MIN_PASSWORD_LENGTH <= len(password) <= MAX_PASSWORD_LENGTH:
        raise Refusal(f"Use {MIN_PASSWORD_LENGTH} to {MAX_PASSWORD_LENGTH} characters.", "password")


def create(email: str, name: str, password_hash: str | None) -> User:
    insert = upsert(User).values(email=clean_email(email), name=clean_name(name, required=False))
    user: User | None = db.session.scalar(insert.on_conflict_do_nothing().returning(User))
    if user is None:
        raise Refusal("This address already has an account. Sign in instead.", "email")
    db.session.add(Credentials(user_id=user.id, password_hash=password_hash))
    return user


def sign_up(email: str, password: str, name: str, organization_name: str, client: Client) -> User:
    check_new_password(password)
    password_hash = passwords.make_hash(password)
    with transaction():
        user = create(email, name, password_hash)
        organizations.create(user, organization_name, client.ip_address)
    return user


def authenticate(email: str, password: str) -> User:
    user = find(email)
    stored = user and db.session.get_one(Credentials, user.id).password_hash
    if not passwords.matches(stored, password) or user is None:
        raise Refusal("That email and password do not match an account.")
    return user
