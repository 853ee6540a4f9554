"""Throwaway deployments on loopback, set up by the same commands that an operator would type."""

from evaluation.testbed.deployment import AuthorityPlan, Deployment, DomainPlan
from evaluation.testbed.node import Node
from evaluation.testbed.ports import Ports

__all__ = ["AuthorityPlan", "Deployment", "DomainPlan", "Node", "Ports"]
