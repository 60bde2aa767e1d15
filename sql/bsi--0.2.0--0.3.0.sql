\echo Use "ALTER EXTENSION bsi UPDATE" to load this file. \quit
