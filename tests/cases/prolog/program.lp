% Who is a founder?
:- dynamic retired/1.
:- table ancestor/2.
parent(ann, bob). parent(bob, 'Cy O''Neil'). age(ann, 71).
ancestor(X, Y) :- parent(X, Y).
ancestor(X, Z) :- ancestor(X, Y), parent(Y, Z).
founder(X) :- parent(X, _), not parent(_Elder, X), \+ retired(X).
decade(X, D, R) :- age(X, A), D is A // 10, R is A mod 10, R=<D, X \= bob. // as in a batch
lively :- founder(_).
quiet :- not lively.
?- ancestor(ann, Who).
?- decade(X, D, R).
?- quiet.
